/* Slows the fetching of large bodies to the disk's pace, so that a burst from a fast origin is written and not skipped.
 *
 * While the queue of writes is more than half full, such a fetch reads nothing. Bodies that end together have been held
 * all along, so they may wait beyond the queue, in transit. If a fetch waits long, the disk is slow and not just busy:
 * then none waits for a while, and what finds the queue full is skipped. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/cache/disk_tier.h"

enum { DISK_UNBRAKED_SIZE = 64 * 1024 }; /* a page does not wait for the disk */

/* Set the first two, and zero the rest. */
typedef struct {
    cache_worker_t *worker;
    task_t *review; /* posted when it is worth asking again */

    bool is_on;
    list_t link; /* under the tier's lock */
    loop_timer_t timeout;
} disk_brake_t;

/* Returns `is_on`, which says whether to wait. */
bool disk_brake_update(disk_brake_t *brake);
void disk_brake_release(disk_brake_t *brake);

/* For `disk_write`, of a body of that size. */
uint64_t disk_brakes_most_overflow(cache_worker_t *worker, const conf_t *conf, uint64_t size);
/* Call it after each batch of the writer, and whenever the queue overflows. */
void disk_brakes_review(disk_tier_t *tier);
