/* Keeps a passing body to its readers' pace. It is freed behind the slowest. No more is taken from the origin than
 * every reader has room to pass on at once, or a few KiB if that is more, so a stalled reader leaves little here.
 *
 * A body has several readers only if it began as a fill, and then outgrew `cache.max_object_size` or the memory. A
 * reader that keeps the others waiting is dropped, and goes on with a fetch of its own (resume.c). That is sure to work
 * only if the response has a validator, so without one a reader is dropped only if it has stopped. */
#pragma once

#include "proxy/cache/fill.h"

/* Set `fill` with `pace_init`. It belongs to the fetch's worker. */
typedef struct {
    const fill_t *fill;
    loop_timer_t review;
    nanos_t moved_in_tick;
    /* Of the period under way, which begins when one reader first has to wait for another. */
    uint64_t slowest_at_start;
    nanos_t waited, waiting_since; /* the latter is NEVER while nobody waits */
} pace_t;

void pace_init(pace_t *pace, const fill_t *fill);
/* How many bytes may come before the head shows whether the body is kept, if the leader has `room`. */
size_t pace_first_room(const pace_t *pace, size_t room);
/* Call it when bytes have come or readers have moved. Returns how many more bytes may come. */
size_t pace_update(pace_t *pace, readers_t readers);
void pace_stop(pace_t *pace);
