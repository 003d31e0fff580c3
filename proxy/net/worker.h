/* A thread with an event loop of its own, on which it serves its own clients from start to end. The other threads read
 * its counters and post it tasks; everything else in it is its alone. */
#pragma once

#include "proxy/rules/date.h"
#include "proxy/shared.h"

typedef struct worker worker_t;

/* A worker's hold on one `settings_t`, with its connections to those origins. Requests count on this rather than on the
 * settings, so that they write to nothing that another thread uses. */
typedef struct {
    worker_t *worker;
    settings_t *settings;
    origin_client_t *origins;
    size_t users;
    task_t retire;
} lease_t;

/* Past the first, a worker ends when its last client has gone. */
typedef enum {
    WORKER_SERVING,
    WORKER_CLOSING,  /* accepts no more and tells its clients so, but waits for requests that are on their way */
    WORKER_DRAINING, /* closes each connection that has no request under way */
    WORKER_STOPPING, /* cuts its clients off */
} worker_stage_t;

struct worker {
    /* Set these before `worker_start`, and zero the rest. Each hook may be NULL, and runs on the worker's thread. */
    shared_t *shared;
    size_t index;
    void (*on_start)(worker_t *worker);
    void (*on_settings)(worker_t *worker); /* `lease` has changed */
    void (*on_stop)(worker_t *worker);     /* the last client has gone, and the loop is about to */
    void *context;

    pthread_t thread;
    loop_t *loop;
    store_thread_t *store;
    bool in_store; /* inside a read section, which lasts until the turn ends */
    lease_t *lease;
    size_t lease_count;
    task_t attend;
    _Atomic worker_stage_t wanted_stage;
    worker_stage_t stage;

    list_t acceptors, clients;
    list_t fetches;
    size_t fetch_count;
    list_t borrowers; /* requests that use an entry without having retained it */
    list_t spare_exchanges;
    size_t spare_count;
    buffer_t log_lines; /* of this turn */
    int64_t date_second;
    char date[DATE_SIZE];

    stats_t stats;
};

/* Makes the loop, so that tasks can be posted, and starts the thread. Returns 0 or an errno. */
int worker_start(worker_t *worker, const char *name);
/* From any thread: has the worker take up new settings and move on to `stage`, unless it is past that. */
void worker_advance(worker_t *worker, worker_stage_t stage);
/* Waits for the thread to end. */
void worker_join(worker_t *worker);
/* Once no thread can post to it any more. */
void worker_free(worker_t *worker);

/* A hold on the newest settings, so a request that follows a reload's answer always sees that reload. */
lease_t *worker_lease(worker_t *worker);
lease_t *lease_retain(lease_t *lease);
/* Takes NULL. */
void lease_release(lease_t **reference);

/* Good until the turn ends. */
static inline const conf_t *worker_conf(const worker_t *worker)
{
    return worker->lease->settings->conf;
}

/* The store, inside a read section that lasts until the turn ends. */
static inline store_thread_t *worker_store(worker_t *worker)
{
    if (!worker->in_store) {
        store_enter(worker->store);
        worker->in_store = true;
    }
    return worker->store;
}

/* The value for a Date field. Good until the next call. */
slice_t worker_date(worker_t *worker);
