/* One server of an origin, as all threads know it: its load, its health and its addresses. Any thread may call these.
 *
 * A server is avoided when its last health check failed, when it could not be connected to, or when several requests in
 * a row got no answer from it. Without health checks, one request now and then finds out whether it is back.
 *
 * An outage takes more evidence than that, since requests are refused once all of an origin's servers have one. */
#pragma once

#include <pthread.h>
#include <sys/un.h>

#include <openssl/types.h>

#include "proxy/origin/bulkhead.h"

enum { SERVER_MAX_ADDRESSES = 16 };

typedef struct {
    union {
        struct sockaddr any;
        struct sockaddr_un local; /* the largest */
    };
    socklen_t size;
} server_address_t;

typedef struct {
    server_address_t items[SERVER_MAX_ADDRESSES]; /* in the order to try them */
    size_t count;
} server_addresses_t;

typedef struct {
    const conf_origin_t *origin;
    const conf_server_t *conf;
    SSL_CTX *tls; /* NULL in clear text */

    _Atomic uint64_t in_flight, requests, failures, connections_opened;

    atomic_bool fails_checks, fails_requests;
    atomic_uint unanswered; /* requests in a row that got no answer */
    _Atomic nanos_t down_since, next_trial;

    atomic_bool is_unreachable, is_silent;
    _Atomic nanos_t answered_at;
    atomic_uint timeouts;              /* of requests that were sent since then */
    _Atomic uint64_t timed_out_url;    /* the hash of the one URL that may be to blame for them all, or 0 */
    _Atomic uint64_t timed_out_client; /* the one client that sent them all, or 0 */

    _Atomic nanos_t next_failure_log, next_recovery_log;
    _Atomic uint64_t unlogged;

    bool has_name; /* rather than a fixed address */
    _Atomic nanos_t resolved_at, resolve_due;
    atomic_uint moves; /* how often it has lost an address */

    pthread_mutex_t lock; /* for what follows */
    server_addresses_t addresses;
    struct ssl_session_st *session;
} server_t;

typedef struct {
    server_t *servers;
    size_t server_count;
    bulkhead_t *bulkhead;
} origin_state_t;

struct origins {
    atomic_size_t references;
    const conf_t *conf;
    uint64_t generation; /* one more with each reload */
    atomic_bool is_in_force;
    server_t *servers; /* of all origins, in the configuration's order */
    size_t server_count;
    origin_state_t items[]; /* for each origin */
};

static inline const origin_state_t *origins_find(const origins_t *origins, const conf_origin_t *origin)
{
    return &origins->items[origin - origins->conf->origins.items];
}

/* Applies their limits. That waits until they are used, since a reload may still fail after they have been created. */
void origins_put_in_force(origins_t *origins);

/* In the order of how much it takes to find out that one is over. */
typedef enum { OUTAGE_NONE, OUTAGE_UNREACHABLE, OUTAGE_SILENT, OUTAGE_FAILS_CHECKS } outage_t;

outage_t server_outage(const server_t *server);
bool server_is_up(const server_t *server);
/* The server to use among `count`, or NULL when all are `tried`: the one that is up and has the fewest requests in
 * flight, or failing that, one that is down. `next` moves on so that ties rotate. */
server_t *server_choose(server_t *servers, size_t count, const bool *tried, size_t *next, nanos_t now);

void server_answered(server_t *server, nanos_t now);
void server_did_not_answer(server_t *server, nanos_t now);
/* As well as that, if it was by a timeout. `url` is a hash, or 0 if the URL is known to be sound. */
void server_timed_out(server_t *server, nanos_t sent_at, uint64_t url, uint64_t client_id);
void server_connected(server_t *server);
void server_was_unreachable(server_t *server, nanos_t now);
/* `cause` is NULL for a check that passed. */
void server_checked(server_t *server, const char *cause);
/* Logs at most one line a second for each server. */
void server_log_failure(server_t *server, const char *cause, nanos_t now);

/* Sets a fixed address, or takes over those of `previous` (which may be NULL), or resolves the name and so blocks. */
void server_find_addresses(server_t *server, server_t *previous, nanos_t now);
/* Blocks. A name that no longer resolves keeps its addresses. */
void server_resolve(server_t *server, nanos_t now);
void server_resolve_soon(server_t *server);
void server_copy_addresses(server_t *server, server_addresses_t *addresses);
bool server_has_address(server_t *server, const server_address_t *address);
/* Has an address that worked tried first from now on. */
void server_prefer_address(server_t *server, const server_address_t *address);
