#include <inttypes.h>

#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/origin/server.h"

enum { MAX_UNANSWERED = 3 };

#define MIN_TRIAL_INTERVAL SECOND
#define MAX_TRIAL_INTERVAL (10 * SECOND)
#define LOG_INTERVAL SECOND

bool server_is_up(const server_t *server)
{
    return !server->fails_checks && !server->fails_requests;
}

outage_t server_outage(const server_t *server)
{
    if (server->fails_checks)
        return OUTAGE_FAILS_CHECKS;
    if (server->is_unreachable)
        return OUTAGE_UNREACHABLE;
    return server->is_silent ? OUTAGE_SILENT : OUTAGE_NONE;
}

/* The longer a server has been down, the less often a request is spent on it. */
static nanos_t next_trial(const server_t *server, nanos_t now)
{
    nanos_t interval = (now - server->down_since) / 2;
    return now + MAX(MIN(interval, MAX_TRIAL_INTERVAL), MIN_TRIAL_INTERVAL);
}

static bool claim_trial(server_t *server, nanos_t now)
{
    nanos_t due = server->next_trial;
    return !server->origin->health.path && due <= now &&
           atomic_compare_exchange_strong(&server->next_trial, &due, next_trial(server, now));
}

/* Lower is better: healthy servers first, then those that fail health checks, then those that fail requests. Among
 * equals, the fewest requests in flight. */
static uint64_t rank(const server_t *server)
{
    return (uint64_t)server->fails_requests << 63 | (uint64_t)server->fails_checks << 62 | server->in_flight;
}

server_t *server_choose(server_t *servers, size_t count, const bool *tried, size_t *next, nanos_t now)
{
    server_t *best = NULL;
    uint64_t best_rank = UINT64_MAX;
    for (size_t i = 0, index = *next; i < count; i++, index = index + 1 < count ? index + 1 : 0) {
        server_t *server = &servers[index];
        if (tried[index])
            continue;
        if (server->fails_requests && claim_trial(server, now))
            return server;
        uint64_t server_rank = rank(server);
        if (server_rank < best_rank) {
            best = server;
            best_rank = server_rank;
        }
    }
    if (best)
        *next = best + 1 < servers + count ? (size_t)(best - servers) + 1 : 0;
    return best;
}

static bool claim_log_line(_Atomic nanos_t *next, nanos_t now)
{
    nanos_t due = *next;
    return due <= now && atomic_compare_exchange_strong(next, &due, now + LOG_INTERVAL);
}

static void log_recovery(const server_t *server)
{
    log_info("origin %s: %s is up again", server->origin->name, server->conf->text);
}

static void forget_failures(server_t *server)
{
    if (!server->unanswered && !server->fails_requests && !server->timeouts && !server_outage(server))
        return;
    server->unanswered = server->timeouts = 0;
    server->is_unreachable = server->is_silent = false;
}

void server_answered(server_t *server, nanos_t now)
{
    atomic_store_explicit(&server->answered_at, now, memory_order_relaxed);
    forget_failures(server);
    if (!server->fails_requests || !atomic_exchange(&server->fails_requests, false))
        return;
    /* Rate-limited, since a server that serves old connections but refuses new ones flaps with every request. */
    if (!server->fails_checks && claim_log_line(&server->next_recovery_log, now))
        log_recovery(server);
}

static void mark_down(server_t *server, nanos_t now)
{
    if (!server->fails_requests)
        server->down_since = now;
    server->next_trial = next_trial(server, now);
    server->fails_requests = true;
}

void server_did_not_answer(server_t *server, nanos_t now)
{
    if (++server->unanswered >= MAX_UNANSWERED)
        mark_down(server, now);
}

static void keep_if_common(_Atomic uint64_t *common, uint64_t value, bool is_first)
{
    if (is_first)
        *common = value;
    else if (*common != value)
        *common = 0;
}

/* A server that has answered anything while a request waited is not hung. Nor need one be that hangs on one URL. */
void server_timed_out(server_t *server, nanos_t sent_at, uint64_t url, uint64_t client_id)
{
    if (server->answered_at > sent_at)
        return;
    unsigned timeouts = ++server->timeouts;
    keep_if_common(&server->timed_out_url, url, timeouts == 1);
    keep_if_common(&server->timed_out_client, client_id, timeouts == 1);
    if (timeouts >= MAX_UNANSWERED && !server->timed_out_url)
        server->is_silent = true;
}

void server_connected(server_t *server)
{
    server->connections_opened++;
    server->is_unreachable = false;
}

void server_was_unreachable(server_t *server, nanos_t now)
{
    server->is_unreachable = true;
    server->is_silent = false; /* it may be restarting */
    mark_down(server, now);
    server_resolve_soon(server);
}

void server_checked(server_t *server, const char *cause)
{
    bool failed_before = atomic_exchange(&server->fails_checks, cause != NULL);
    if (cause) {
        if (!failed_before)
            log_warn("origin %s: %s failed its health check: %s", server->origin->name, server->conf->text, cause);
        return;
    }
    forget_failures(server);
    if (atomic_exchange(&server->fails_requests, false) || failed_before)
        log_recovery(server);
}

void server_log_failure(server_t *server, const char *cause, nanos_t now)
{
    if (!claim_log_line(&server->next_failure_log, now)) {
        server->unlogged++;
        return;
    }
    uint64_t unlogged = atomic_exchange(&server->unlogged, 0);
    if (unlogged)
        log_warn("origin %s: %s: %s (and %" PRIu64 " more failures since the last line)", server->origin->name,
                 server->conf->text, cause, unlogged);
    else
        log_warn("origin %s: %s: %s", server->origin->name, server->conf->text, cause);
}
