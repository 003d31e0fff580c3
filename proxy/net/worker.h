/* A thread that turns an event loop of its own until it is told to stop and its work has ended. What that work is, it
 * leaves to its hooks. Other threads may post it tasks and advance its state; the rest is its own. */
#pragma once

#include <pthread.h>

#include "proxy/net/loop.h"

typedef struct worker worker_t;

/* A worker only moves down this list. Past the first state, it ends as soon as it is not busy. */
typedef enum {
    WORKER_SERVING,
    WORKER_CLOSING,  /* accepts no more and tells its clients so, but waits for requests that are on their way */
    WORKER_DRAINING, /* closes each connection that has no request under way */
    WORKER_STOPPING, /* cuts its clients off */
} worker_state_t;

/* Each runs on the worker's thread. */
typedef struct {
    void (*on_start)(worker_t *worker);
    /* Someone has called `worker_advance`. It runs before the state changes, and also if that stays the same. */
    void (*on_wake)(worker_t *worker);
    void (*on_state_change)(worker_t *worker);
    void (*after_turn)(worker_t *worker);
    bool (*is_busy)(worker_t *worker);
    /* The last thing that the thread does. It may call `worker_turn` to see tasks through. */
    void (*on_stop)(worker_t *worker);
} worker_hooks_t;

/* A zeroed worker has never started, and may be advanced, joined and freed. */
struct worker {
    const worker_hooks_t *hooks;
    pthread_t thread;
    loop_t *loop;
    task_t wake;
    _Atomic worker_state_t wanted_state;
    worker_state_t state;
    bool has_stopped;
};

/* Makes the loop, so that tasks can be posted, and starts the thread. Returns 0 or an errno. */
int worker_start(worker_t *worker, const worker_hooks_t *hooks, const char *name);
/* From any thread: wakes the worker, and has it move on to `state` unless it is past that. */
void worker_advance(worker_t *worker, worker_state_t state);
/* Waits for the thread to end. */
void worker_join(worker_t *worker);
/* Once no thread can post to it any more. */
void worker_free(worker_t *worker);

/* One turn of the loop, and then `after_turn`. */
void worker_turn(worker_t *worker);
