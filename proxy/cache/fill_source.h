/* The body of a fetch under way as a body source: it grows as the origin sends. Its subscription keeps it alive. */
#pragma once

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

#include "proxy/cache/busy.h"

typedef struct {
    body_source_t source;
    subscription_t *subscription;
    uint64_t first, end; /* of the bytes to give; `end` may be LENGTH_UNKNOWN */
    bool has_trailers;   /* whether to pass them on */
    bool is_passing;     /* the fetch goes at its readers' pace */

    /* If it might have to move to another fetch: a checksum of the bytes so far, which that must repeat. */
    bool is_summed;
    XXH64_state_t sum;
    body_reader_t summed;
    uint64_t expected_sum; /* of the bytes before `first`, once it has moved */
} fill_source_t;

/* The fetch's head has come. Nothing is ready until the first update. */
fill_source_t *fill_source_open(subscription_t *subscription, const fetched_t *response, uint64_t first, uint64_t end,
                                bool has_trailers, arena_t *arena);
/* Takes in the fetch's progress, and wakes the reader. */
void fill_source_update(fill_source_t *fill, const fetch_progress_t *progress);

/* Leaves its fetch. Nothing more is ready until it is moved or cut. */
void fill_source_pause(fill_source_t *fill);
/* Goes on where it was, in another fetch's body. If that does not begin with the same bytes, the source is cut. */
void fill_source_move(fill_source_t *fill, subscription_t *subscription, const fetched_t *response);
void fill_source_cut(fill_source_t *fill);
