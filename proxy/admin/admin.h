/* The handler of the admin listener. It runs on the service thread. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/front/acceptor.h"
#include "proxy/origin/origin.h"
#include "proxy/snapshot/snapshotter.h"
#include "proxy/x509/expiry.h"

/* The parts of the server that the routes report on or act on. They outlive the service thread. */
typedef struct {
    cache_worker_t *cache;       /* the service thread's own */
    const stats_t *const *stats; /* of each worker that serves clients */
    size_t worker_count;
    const server_stats_t *server;
    const atomic_bool *is_stopping; /* a process that drains after an upgrade is not: its ports are still served */
    const connection_count_t *connections;
    access_log_t *access_log;
    top_t *top;
    feed_t *feed;
    list_t *followers;               /* the exchanges of GET /requests */
    snapshotter_t *snapshotter;      /* or NULL */
    const cluster_t *cluster;        /* or NULL */
    const x509_expiries_t *expiries; /* of the newest settings */
    /* Returns the configuration that it has put in force, for the caller to release, or NULL. */
    conf_t *(*reload)(void *context, conf_error_t *error);
    void *context;
} admin_t;

/* `origins` and `route_stats` belong to the exchange's configuration. */
void admin_handle(const admin_t *admin, origins_t *origins, route_stats_t *const *route_stats, exchange_t *exchange);
/* Ends the streams of GET /requests that began under another token than `newest` has. With NULL, for a drain, it ends
 * them all, and waits for no client. */
void admin_end_streams(const admin_t *admin, const conf_t *newest);
