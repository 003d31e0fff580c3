/* What the cache shows the advisor: some of its fetches, with a digest of their bodies, and a few of its answers. */
#pragma once

#include "proxy/cache/fill.h"

/* A fetch's sample while its body arrives. It lives in the fill's arena. */
typedef struct observation observation_t;

/* Call it once the fill has its head. NULL if the fetch is not picked, which the next two then take. */
observation_t *observe_head(const fill_t *fill);
void observe_body(observation_t *observation, slice_t bytes);
/* The body is whole. */
void observe_end(observation_t *observation);

/* The rare half of `observe_answer`. */
void observe_glance(cache_worker_t *worker, const exchange_t *exchange);

/* Call it when the exchange has its outcome, and its head and length are still as the origin sent them. */
static inline void observe_answer(cache_worker_t *worker, const exchange_t *exchange)
{
    if (pace_wants_glance(&worker->pacer))
        observe_glance(worker, exchange);
}
