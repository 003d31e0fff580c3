/* One server of an origin, as all threads know it: its load, its health and its addresses. Any thread may call these.
 *
 * A server is down when its last health check failed, when it could not be connected to, or when several requests in
 * a row got no answer from it. Without health checks, one request now and then finds out whether it is back. */
#pragma once

#include <pthread.h>
#include <sys/un.h>

#include <openssl/types.h>

#include "proxy/origin/origin.h"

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

    _Atomic nanos_t next_failure_log, next_recovery_log;
    _Atomic uint64_t unlogged;

    bool has_name; /* rather than a fixed address */
    _Atomic nanos_t resolved_at, resolve_due;
    atomic_uint moves; /* how often it has lost an address */

    pthread_mutex_t lock; /* for what follows */
    server_addresses_t addresses;
    struct ssl_session_st *session;
} server_t;

struct origins {
    const conf_t *conf;
    server_t *servers; /* of all origins, in the configuration's order */
    size_t server_count;
    size_t first_server[]; /* of each origin */
};

bool server_is_up(const server_t *server);
/* The server to use among `count`, or NULL when all are `tried`: the one that is up and has the fewest requests in
 * flight, or failing that, one that is down. `next` moves on so that ties rotate. */
server_t *server_choose(server_t *servers, size_t count, const bool *tried, size_t *next, nanos_t now);

void server_answered(server_t *server, nanos_t now);
void server_did_not_answer(server_t *server, nanos_t now);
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
