/* One running crema: its store, its listeners and its threads.
 *
 * The workers serve the public listeners. One more worker, the service thread, serves the admin listener and runs the
 * health checks, so that neither can delay a client. The main thread is the control thread. */
#pragma once

#include "proxy/front/listener.h"
#include "proxy/snapshot/snapshotter.h"

typedef struct {
    shared_t shared;
    conf_flags_t flags; /* from which a reload loads again */
    nanos_t started_at;

    listener_t *listeners;
    size_t listener_count;
    worker_t *workers;
    size_t worker_count;
    atomic_size_t workers_running;

    listener_t admin_listener;
    worker_t service;
    origin_monitor_t *monitor; /* the service thread's */

    snapshotter_t *snapshotter; /* NULL without `cache.snapshot` */
    cluster_t *cluster;         /* NULL without `cluster.redis` */

    pthread_mutex_t reload_lock;
    _Atomic uint64_t reloads, failed_reloads;
    atomic_bool is_draining;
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
void server_drain(server_t *server, worker_stage_t stage);
