/* One worker's connections, pooled by server. All of it belongs to that worker's loop.
 *
 * A connection that is closed, like a call that is over, is freed by a later task: it may be in the middle of
 * delivering a response when a callback closes it. */
#pragma once

#include "proxy/net/stream.h"
#include "proxy/origin/call.h"
#include "proxy/origin/pin.h"
#include "proxy/origin/response_reader.h"

/* The most calls that share a connection, however many the origin allows. */
enum { POOL_MAX_STREAMS = 100 };
enum { POOL_CAUSE_SIZE = 256 };

/* What a connection does for its calls while it is being made, on HTTP/1 or on HTTP/2. None of it calls back, except
 * that `begin` and `send` may end the call. */
typedef struct {
    bool (*has_room)(const connection_t *connection);
    void (*begin)(connection_t *connection, origin_call_t *call);
    /* The call's step has run: its upload has more, or the transport asked for it. */
    void (*send)(connection_t *connection, origin_call_t *call);
    void (*apply_pause)(connection_t *connection, origin_call_t *call);
    /* Asked when a timeout is up: whether the origin has gone on reading what the kernel holds of the request. */
    bool (*is_still_sending)(connection_t *connection, origin_call_t *call);
    /* The call has been taken off the connection. Its request may be gone. */
    void (*leave)(connection_t *connection, origin_call_t *call);
} transport_t;

typedef struct {
    origin_client_t *client;
    server_t *server;
    list_t idle; /* HTTP/1 connections, the most recently used last */
    size_t idle_count;
    list_t shared;               /* HTTP/2 connections, and those being made that may become one */
    size_t expected_calls;       /* how many the next connection is likely to take at once */
    nanos_t http1_until;         /* since the server has said HTTP_1_1_REQUIRED */
    connection_t *orphan;        /* still connecting, though its calls have left; or NULL */
    char cause[POOL_CAUSE_SIZE]; /* of the last failure, for a monitor */
    bool is_cause_local;         /* it was crema's own shortage of descriptors or ports */
} pool_t;

struct origin_client {
    origins_t *origins;
    loop_t *loop;
    bool is_monitor;     /* it keeps no connection, and leaves no mark on a server's counters, health or log */
    pin_t *pin;          /* if it serves one client alone */
    size_t *next_server; /* for each origin: the server that wins the next tie */
    list_t dead_calls, dead_connections;
    task_t sweep;
    pool_t pools[]; /* for each server */
};

typedef struct {
    response_reader_t reader;
    uint64_t body_left; /* of the request's declared length, or of its current chunk */
    bool is_chunked;    /* and the last chunk is still to be framed */
    bool is_delivering, is_reusable, origin_has_ended;
    /* A compressed body is decoded a little at a time. Reading stops while there is a backlog, which is what the reader
     * holds and the input that it has yet to take. */
    bool has_backlog, has_read_all;
    buffer_t backlog;
} http1_state_t;

struct connection {
    pool_t *pool;
    const transport_t *transport;
    stream_t stream;
    buffer_t output; /* frames and framing that the stream has not taken yet */
    list_t link;     /* in one of its pool's lists, or among the dead */
    list_t calls;
    size_t call_count;
    loop_timer_t expiry;
    quota_hold_t idle_hold; /* while it is kept with no call */
    server_address_t address;
    unsigned server_moves; /* when the address was last known to be the server's */
    bool is_idle, is_used, is_closed;
    bool is_retired; /* takes no more calls */

    struct dial *dial; /* until it is established */
    http1_state_t http1;
    struct http2_state *http2;
};

/* Puts the call on a connection to its server, which may have to be made first. */
void pool_place(origin_call_t *call);
void pool_discard_call(origin_call_t *call);
/* Has `protocol: auto` mean HTTP/1.1 for a while. */
void pool_prefer_http1(pool_t *pool);
/* Logs why a call failed, or keeps that for the monitor. */
void pool_report_failure(origin_client_t *client, server_t *server, const char *cause);

/* The connection is ready: as many of the calls that waited for it begin as it has room for. */
void connection_establish(connection_t *connection, const transport_t *transport);
/* Keeps a connection that has no calls for later ones, or closes it. `keep_alive` is how long the origin said that it
 * would wait, or 0. */
void connection_keep_idle(connection_t *connection, nanos_t keep_alive);
/* Its calls must leave it, before or after. */
void connection_close(connection_t *connection);

static inline pool_t *pool_of(origin_client_t *client, const server_t *server)
{
    return &client->pools[server - client->origins->servers];
}

static inline origin_call_t *connection_first_call(const connection_t *connection)
{
    return connection->call_count ? container_of(connection->calls.next, origin_call_t, link) : NULL;
}
