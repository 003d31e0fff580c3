/* The body of a fetch under way as a body source: it grows as the origin sends. Its subscription keeps it alive. */
#pragma once

#include "proxy/cache/busy.h"

typedef struct {
    body_source_t source;
    subscription_t *subscription;
    uint64_t first, end; /* of the bytes to give; `end` may be LENGTH_UNKNOWN */
    bool has_trailers;   /* whether to pass them on */
} fill_source_t;

/* The fetch's head has come. Nothing is ready until the first update. */
fill_source_t *fill_source_open(subscription_t *subscription, const fetched_t *response, uint64_t first, uint64_t end,
                                bool has_trailers, arena_t *arena);
/* Takes in the fetch's progress, and wakes the reader. */
void fill_source_update(fill_source_t *fill, const fetch_progress_t *progress);
