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

    bool is_at_head;        /* as of the last step */
    atomic_bool has_warned; /* of a drop, since an entry last made sense */
    stream_mark_t last_read;
    unsigned broken_reads;     /* in a row */
    _Atomic uint64_t last_own; /* the digest of the last entry of this node's own that it has read */
    _Atomic uint64_t received, drops;
} follower_t;

/* Connects, and deals with a batch of entries or waits a moment for one. Returns false if the connection has failed. */
bool follower_step(follower_t *follower);
/* For when Redis has lost purges that it had taken. Nodes that had not read them see no gap, so this drops the cache
 * and queues a purge of everything for the fleet. Any thread may call it, with its own `store`. */
void follower_purge_fleet(follower_t *follower, store_thread_t *store);
