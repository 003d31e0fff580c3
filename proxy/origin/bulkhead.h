/* All that one origin may hold, across workers and reloads, so that its trouble stays its own: four quotas, the queue
 * for a place among `max_requests`, and the trial that finds out whether it is back. queueing.h says how a call passes
 * through it. Any thread may call these. */
#pragma once

#include <pthread.h>

#include "proxy/origin/origin.h"
#include "proxy/origin/quota.h"

/* A call's standing. Set the first two, and zero the rest, which is under the bulkhead's lock. */
typedef struct {
    loop_t *loop;
    task_t *on_turn; /* posted when it has got a place, or the trial that it awaits has ended */
    quota_hold_t place;
    list_t queue_link, trial_link;
} bulkhead_ticket_t;

typedef struct {
    atomic_size_t references;
    quota_t places;  /* requests in flight; taken and released under the lock */
    quota_t streams; /* connections with no end in sight: tunnels, event streams, and idle pinned ones */
    quota_t idle;    /* pooled connections */
    quota_t waiters; /* requests that wait for a head: in flight, queued or collapsed. This bounds the queue. */
    _Atomic uint64_t refused_busy, refused_down;
    _Atomic nanos_t next_log;

    pthread_mutex_t lock; /* for what follows. A loop's inbox is locked after it, never before. */
    uint64_t generation;  /* of the configuration that set the limits */
    list_t queue;
    atomic_size_t queued;
    const bulkhead_ticket_t *trial; /* the latest, while it runs */
    nanos_t trial_started_at;
    list_t awaiting_trial;
} bulkhead_t;

/* It lasts as long as any configuration that has this origin. */
bulkhead_t *origin_bulkhead(const origin_client_t *client, const conf_origin_t *origin);

bulkhead_t *bulkhead_create(void);
bulkhead_t *bulkhead_retain(bulkhead_t *bulkhead);
void bulkhead_release(bulkhead_t *bulkhead);
/* Sets the limits, unless a later configuration has. What is held beyond them stays held. */
void bulkhead_configure(bulkhead_t *bulkhead, const conf_t *conf, const conf_origin_t *origin, uint64_t generation);

/* Returns whether the ticket has a place. If not, it is in the queue, where asking again does not move it. */
bool bulkhead_enter(bulkhead_t *bulkhead, bulkhead_ticket_t *ticket);
/* Gives up all that the ticket has or waits for. Its task is not posted after this. */
void bulkhead_leave(bulkhead_t *bulkhead, bulkhead_ticket_t *ticket);

/* Makes the ticket the trial, if the last began at least `interval` ago, or `interval_if_over` if that has ended. */
bool bulkhead_start_trial(bulkhead_t *bulkhead, const bulkhead_ticket_t *ticket, nanos_t now, nanos_t interval,
                          nanos_t interval_if_over);
void bulkhead_end_trial(bulkhead_t *bulkhead, const bulkhead_ticket_t *ticket);
/* Has the ticket told when the running trial ends. Returns when that began, or NEVER if there is none. */
nanos_t bulkhead_await_trial(bulkhead_t *bulkhead, bulkhead_ticket_t *ticket);
bool bulkhead_awaits_trial(bulkhead_t *bulkhead, const bulkhead_ticket_t *ticket);

/* A client has had a stale response or a 503 for that reason. */
void bulkhead_count_refusal(bulkhead_t *bulkhead, const conf_origin_t *origin, origin_failure_t refusal, nanos_t now);
