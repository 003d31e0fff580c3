/* Reads the fleet's stream and carries out what it finds, or drops the whole cache if it may have missed a purge. One
 * thread drives it, and any thread may read the atomic fields. */
#pragma once

#include "proxy/purge/cluster/purge_stream.h"
#include "proxy/purge/purger.h"

typedef struct {
    /* Set these, and zero the rest. */
    const conf_cluster_t *conf;
    redis_t *redis;
    purger_t *purger;
    store_thread_t *store;
    slice_t node;               /* this process's name, by which it knows its own purges */
    stream_position_t position; /* of the last entry that it has dealt with */
    /* Until the cache has something, or has a snapshot to load, no earlier purge matters. */
    atomic_bool may_have_entries;

    bool is_at_head; /* as of the last step */
    bool has_warned; /* of a drop, since an entry last made sense */
    _Atomic uint64_t received, drops;
} follower_t;

/* Deals with one batch of entries, or waits a moment for one. Returns false if the connection has failed. */
bool follower_step(follower_t *follower);
