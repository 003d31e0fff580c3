/* Adds the purger's queue to the fleet's stream, so that nothing in the queue holds up the rest for good. A Redis that
 * is full has its stream trimmed, and a purge that Redis will not take is sent as a purge of everything. One thread
 * drives it, and any thread may read the atomic fields. */
#pragma once

#include "proxy/purge/cluster/follower.h"

typedef struct {
    /* Set these, and zero the rest. */
    redis_t *redis;
    follower_t *follower; /* whose configuration, purger and name it shares */
    store_thread_t *store;

    stream_mark_t last_sent;
    unsigned broken_traces; /* attempts in a row to find that entry again */
    unsigned rejections;    /* of the large purge at the front of the queue */
    nanos_t next_trim_warning;
    _Atomic uint64_t sent, trims, oversized;
} sender_t;

/* Connects, and sends one batch or else checks that Redis answers. Returns false if the connection has failed. */
bool sender_step(sender_t *sender);
