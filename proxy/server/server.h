/* One running crema: its store, its listeners and its threads.
 *
 * The workers serve the public listeners. One more worker, the service thread, serves the admin listener and runs the
 * health checks, so that neither can delay a client. The main thread is the control thread. */
#pragma once

#include "proxy/admin/admin.h"
#include "proxy/server/accepting.h"
#include "proxy/server/challenges.h"
#include "proxy/server/disk_setup.h"
#include "proxy/server/handover.h"
#include "proxy/server/ports.h"
#include "proxy/server/program.h"
#include "proxy/server/server_worker.h"

struct server {
    shared_t shared;
    store_t *store;
    conf_flags_t flags; /* from which a reload loads again */
    pthread_mutex_t reload_lock;
    server_stats_t stats;

    challenges_t challenges;
    ports_t ports;
    connection_count_t connections;
    server_worker_t *workers;
    const stats_t **worker_stats;
    size_t worker_count;
    atomic_size_t workers_running;

    server_worker_t service;
    atomic_bool has_service_ended;
    acceptance_t *acceptances; /* for each worker, and then the service thread */
    /* The service thread's. */
    admin_t admin;
    list_t followers;
    origin_monitor_t *monitor;

    snapshotter_t *snapshotter; /* NULL without `cache.snapshot` */
    cluster_t *cluster;         /* NULL without `cluster.redis` */
    server_disk_t disk;

    program_t *program;
    takeover_t *takeover;
    bool is_upgrading; /* it was started by SIGUSR2 */
    relay_t *relay;    /* NULL until the first hand-over */
    atomic_bool has_retired, is_stopping;
};

/* Does most of what can fail at start, and serves nothing yet. Takes over `conf`. The flags' strings, `program` and
 * `takeover` must outlive it. */
server_t *server_create(const conf_flags_t *flags, conf_t *conf, program_t *program, takeover_t *takeover,
                        conf_error_t *error);
/* Starts the threads and logs the addresses. */
bool server_start(server_t *server, conf_error_t *error);
/* Stops what still runs at once, saves the snapshot, and frees everything. Takes NULL. */
void server_destroy(server_t *server);

/* The public ones. It also wakes them, so that they take up new settings. */
void server_advance_workers(server_t *server, worker_state_t state);
/* After `server_stop_accepting`: has the workers drain, and after a hand-over the service thread too. */
void server_drain(server_t *server);
/* After a hand-over: frees most of the cache, which few requests will now ask for. */
void server_shrink_cache(server_t *server);
