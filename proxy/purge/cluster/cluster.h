/* This node's part in a fleet (docs/cluster.md). One thread sends the purger's queue to Redis, and another reads what
 * the fleet has purged. Each has its own connection, and keeps trying while it has none. */
#pragma once

#include "proxy/purge/cluster/purge_stream.h"
#include "proxy/purge/purger.h"

typedef struct cluster cluster_t;

/* Whether `cluster.ca`, if there is one, can be used. If not, it fills `error`. */
bool cluster_check(const conf_t *conf, conf_error_t *error);

/* Starts the threads, and gives Redis a moment to answer before the caller begins to serve. `has_entries` is whether
 * the cache has entries, or will load some. NULL, with errno set, if it cannot start. */
cluster_t *cluster_start(conf_t *conf, store_t *store, purger_t *purger, bool has_entries);
/* Sends what is waiting, if Redis answers, and ends the threads. */
void cluster_pause(cluster_t *cluster);
/* Starts them again. Returns 0 or an errno. */
int cluster_resume(cluster_t *cluster);
/* Pauses for good, and warns of the purges that are left. Takes NULL. */
void cluster_stop(cluster_t *cluster);
/* After `cluster_stop`. Takes NULL. */
void cluster_destroy(cluster_t *cluster);

/* Whether it has at some time carried out every purge that the stream then had. */
bool cluster_has_caught_up(const cluster_t *cluster);

typedef struct {
    bool is_connected;
    nanos_t lag; /* for how long it has been cut off or catching up */
    uint64_t sent, unsent, received, drops, disconnects, trims, oversized;
    char position[POSITION_TEXT_SIZE];
    char error[REDIS_ERROR_SIZE]; /* why it is not connected, or empty */
} cluster_description_t;

/* On any thread. It never waits for Redis. */
cluster_description_t cluster_describe(const cluster_t *cluster);
