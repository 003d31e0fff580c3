#include "proxy/origin/bulkhead.h"

#include <sys/resource.h>

#include "proxy/base/log.h"
#include "proxy/base/memory.h"

enum {
    /* However low `limits.connections` is, since one HTTP/2 connection has many requests. */
    MIN_WAITERS_BY_CONNECTIONS = 256,
    /* More than a waiting request and its fetch hold, so that hung origins leave memory in transit for the others. A
     * limit on that memory which is set very low does its own shedding. */
    WAITER_MEMORY = 16 * 1024,
    MIN_WAITERS_BY_MEMORY = 4096,
};

#define LOG_INTERVAL (10 * SECOND)

/* Descriptors are the process's, and so is the count of what its origins have borrowed. */
static struct {
    atomic_size_t places, streams, idle, waiters;
} borrowed;

bulkhead_t *bulkhead_create(void)
{
    bulkhead_t *bulkhead = memory_alloc(sizeof *bulkhead);
    *bulkhead = (bulkhead_t){.references = 1,
                             .places.borrowed = &borrowed.places,
                             .streams.borrowed = &borrowed.streams,
                             .idle.borrowed = &borrowed.idle,
                             .waiters.borrowed = &borrowed.waiters,
                             .lock = PTHREAD_MUTEX_INITIALIZER};
    list_init(&bulkhead->queue);
    list_init(&bulkhead->awaiting_trial);
    return bulkhead;
}

bulkhead_t *bulkhead_retain(bulkhead_t *bulkhead)
{
    bulkhead->references++;
    return bulkhead;
}

void bulkhead_release(bulkhead_t *bulkhead)
{
    if (!bulkhead || --bulkhead->references)
        return;
    pthread_mutex_destroy(&bulkhead->lock);
    free(bulkhead);
}

static void admit_from_queue(bulkhead_t *bulkhead)
{
    while (bulkhead->queued) {
        bulkhead_ticket_t *first = container_of(bulkhead->queue.next, bulkhead_ticket_t, queue_link);
        if (!quota_take(&bulkhead->places, &first->place))
            return;
        list_remove(&first->queue_link);
        bulkhead->queued--;
        loop_post(first->loop, first->on_turn);
    }
}

static size_t most_waiters(const conf_limits_t *limits)
{
    size_t by_connections = MAX(limits->connections / 2, MIN_WAITERS_BY_CONNECTIONS);
    size_t by_memory = MAX(limits->transit_memory / WAITER_MEMORY, MIN_WAITERS_BY_MEMORY);
    return MIN(by_connections, by_memory);
}

/* Places, streams and idle connections come to the third of the descriptors that is kept from clients.
 * Places, streams and waiters each hold a client's connection, and together come to less than the other two thirds. */
static void set_limits(bulkhead_t *bulkhead, const conf_t *conf, const conf_origin_t *origin)
{
    struct rlimit limit = {.rlim_cur = RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &limit);
    size_t tenth = MIN(limit.rlim_cur, INT32_MAX) / ORIGINS_DESCRIPTOR_SHARE / 10, count = conf->origins.count;
    quota_share(&bulkhead->streams, 3 * tenth, count);
    quota_share(&bulkhead->idle, tenth, count);
    quota_share(&bulkhead->waiters, MIN(9 * tenth, most_waiters(&conf->limits)), count);
    if (!origin->max_requests) {
        quota_share(&bulkhead->places, 6 * tenth, count);
        return;
    }
    bulkhead->places.common = 0;
    bulkhead->places.own = origin->max_requests;
    bulkhead->waiters.own = MAX(bulkhead->waiters.own, origin->max_requests);
}

void bulkhead_configure(bulkhead_t *bulkhead, const conf_t *conf, const conf_origin_t *origin, uint64_t generation)
{
    pthread_mutex_lock(&bulkhead->lock);
    if (generation > bulkhead->generation) {
        bulkhead->generation = generation;
        set_limits(bulkhead, conf, origin);
        admit_from_queue(bulkhead);
    }
    pthread_mutex_unlock(&bulkhead->lock);
}

bool bulkhead_enter(bulkhead_t *bulkhead, bulkhead_ticket_t *ticket)
{
    pthread_mutex_lock(&bulkhead->lock);
    admit_from_queue(bulkhead); /* another origin may have returned what it had borrowed */
    if (!ticket->place.quota && !list_is_linked(&ticket->queue_link) &&
        (bulkhead->queued || !quota_take(&bulkhead->places, &ticket->place))) {
        list_append(&bulkhead->queue, &ticket->queue_link);
        bulkhead->queued++;
    }
    bool has_place = ticket->place.quota != NULL;
    pthread_mutex_unlock(&bulkhead->lock);
    return has_place;
}

static void end_trial(bulkhead_t *bulkhead, const bulkhead_ticket_t *ticket)
{
    if (bulkhead->trial != ticket)
        return;
    bulkhead->trial = NULL;
    for (list_t *link; (link = list_pop(&bulkhead->awaiting_trial));) {
        bulkhead_ticket_t *waiting = container_of(link, bulkhead_ticket_t, trial_link);
        loop_post(waiting->loop, waiting->on_turn);
    }
}

void bulkhead_leave(bulkhead_t *bulkhead, bulkhead_ticket_t *ticket)
{
    pthread_mutex_lock(&bulkhead->lock);
    if (list_is_linked(&ticket->queue_link))
        bulkhead->queued--;
    list_remove(&ticket->queue_link);
    list_remove(&ticket->trial_link);
    end_trial(bulkhead, ticket);
    quota_release(&ticket->place);
    admit_from_queue(bulkhead);
    pthread_mutex_unlock(&bulkhead->lock);
}

bool bulkhead_start_trial(bulkhead_t *bulkhead, const bulkhead_ticket_t *ticket, nanos_t now, nanos_t interval,
                          nanos_t interval_if_over)
{
    pthread_mutex_lock(&bulkhead->lock);
    nanos_t elapsed = MAX(now - bulkhead->trial_started_at, 0); /* another worker's `now` may be later */
    bool is_due = elapsed >= (bulkhead->trial ? interval : interval_if_over);
    if (is_due) {
        bulkhead->trial = ticket;
        bulkhead->trial_started_at = now;
    }
    pthread_mutex_unlock(&bulkhead->lock);
    return is_due;
}

void bulkhead_end_trial(bulkhead_t *bulkhead, const bulkhead_ticket_t *ticket)
{
    pthread_mutex_lock(&bulkhead->lock);
    end_trial(bulkhead, ticket);
    pthread_mutex_unlock(&bulkhead->lock);
}

nanos_t bulkhead_await_trial(bulkhead_t *bulkhead, bulkhead_ticket_t *ticket)
{
    pthread_mutex_lock(&bulkhead->lock);
    nanos_t started_at = bulkhead->trial ? bulkhead->trial_started_at : NEVER;
    if (bulkhead->trial)
        list_append(&bulkhead->awaiting_trial, &ticket->trial_link);
    pthread_mutex_unlock(&bulkhead->lock);
    return started_at;
}

bool bulkhead_awaits_trial(bulkhead_t *bulkhead, const bulkhead_ticket_t *ticket)
{
    pthread_mutex_lock(&bulkhead->lock);
    bool awaits = list_is_linked(&ticket->trial_link);
    pthread_mutex_unlock(&bulkhead->lock);
    return awaits;
}

void bulkhead_count_refusal(bulkhead_t *bulkhead, const conf_origin_t *origin, origin_failure_t refusal, nanos_t now)
{
    if (refusal == ORIGIN_DOWN)
        bulkhead->refused_down++;
    if (refusal != ORIGIN_BUSY)
        return;
    bulkhead->refused_busy++;
    nanos_t due = bulkhead->next_log;
    if (due <= now && atomic_compare_exchange_strong(&bulkhead->next_log, &due, now + LOG_INTERVAL))
        log_warn("origin %s: refusing requests, with %zu of %zu in flight (max_requests), %zu of %zu waiting and %zu "
                 "of %zu streams; if the origin can take more, raise max_requests or ulimit -n",
                 origin->name, bulkhead->places.used, quota_limit(&bulkhead->places), bulkhead->waiters.used,
                 quota_limit(&bulkhead->waiters), bulkhead->streams.used, quota_limit(&bulkhead->streams));
}
