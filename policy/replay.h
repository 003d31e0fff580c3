/* A cache of hashes and weights with no bodies, which puts each request to its policy as the server does. */
#pragma once

#include "policy/policy.h"

typedef struct replay replay_t;

/* Bytes are in floating point, since a long trace of large objects could overflow an integer. */
typedef struct {
    double requests, bytes;
} tally_t;

typedef enum { REPLAY_HIT, REPLAY_MISS, REPLAY_OUT_OF_MEMORY } replay_result_t;

static inline void tally_add(tally_t *tally, uint64_t weight)
{
    tally->requests++;
    tally->bytes += (double)weight;
}

static inline void tally_add_times(tally_t *tally, tally_t added, double times)
{
    *tally = (tally_t){tally->requests + added.requests * times, tally->bytes + added.bytes * times};
}

/* Each of `part` as a share of `whole`, or 0 where there is none of that. */
static inline tally_t tally_ratio(tally_t part, tally_t whole)
{
    return (tally_t){whole.requests > 0 ? part.requests / whole.requests : 0,
                     whole.bytes > 0 ? part.bytes / whole.bytes : 0};
}

/* NULL when out of memory. */
replay_t *replay_create(const policy_options_t *options);
/* Takes NULL. */
void replay_destroy(replay_t *replay);

/* Counts no request. */
bool replay_has(const replay_t *replay, uint64_t hash);
/* A hit with a new weight is a hit, and the object has that weight from then on. */
replay_result_t replay_request(replay_t *replay, uint64_t hash, uint64_t weight);
/* The same for an object that a tier behind has, and so is stored only if it is worth promoting. */
replay_result_t replay_request_backed(replay_t *replay, uint64_t hash, uint64_t weight);

/* Returns the object's new weight, or 0 to drop it. */
typedef uint64_t (*replay_weigh_cb)(void *context, uint64_t hash, uint64_t weight);
/* Weighs every object again, then evicts what the new capacity does not hold. */
void replay_rescale(replay_t *replay, uint64_t capacity, replay_weigh_cb weigh, void *context);

const policy_t *replay_policy(const replay_t *replay);
/* All the bytes that it has allocated. */
size_t replay_footprint(const replay_t *replay);
