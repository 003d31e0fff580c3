/* One running crema: its store, its listeners and its threads.
 *
 * The workers serve the public listeners. One more worker, the service thread, serves the admin listener and runs the
 * health checks, so that neither can delay a client. The main thread is the control thread. */
#pragma once

#include "proxy/admin/admin.h"
#include "proxy/server/server_worker.h"

typedef struct {
    shared_t shared;
    store_t *store;
    conf_flags_t flags; /* from which a reload loads again */
    pthread_mutex_t reload_lock;
    server_stats_t stats;

    listener_t *listeners;
    size_t listener_count;
    connection_count_t connections;
    server_worker_t *workers;
    const stats_t **worker_stats;
    size_t worker_count;
    atomic_size_t workers_running;

    listener_t admin_listener;
    server_worker_t service;
    /* The service thread's. */
    admin_t admin;
    origin_monitor_t *monitor;

    snapshotter_t *snapshotter; /* NULL without `cache.snapshot` */
    cluster_t *cluster;         /* NULL without `cluster.redis` */
} server_t;

/* Does all that can fail at start, and serves nothing yet. Takes over `conf`. The flags' strings must outlive it. */
server_t *server_create(const conf_flags_t *flags, conf_t *conf, conf_error_t *error);
/* Starts the threads and logs the addresses. */
bool server_start(server_t *server, conf_error_t *error);
/* Stops what still runs at once, saves the snapshot, and frees everything. Takes NULL. */
void server_destroy(server_t *server);

/* Loads the configuration again and puts it in force, or leaves the old one and fills `error`. Logs either. It reads
 * files and resolves names, so it is not for a public worker's thread. */
bool server_reload(server_t *server, conf_error_t *error);
/* Has the workers move on to closing or draining. `workers_running` falls to 0 as their clients finish. */
void server_drain(server_t *server, worker_state_t state);
