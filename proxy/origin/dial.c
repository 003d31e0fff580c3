#include "proxy/origin/dial.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "proxy/base/memory.h"
#include "proxy/net/tls_client.h"
#include "proxy/origin/http1_client.h"
#include "proxy/origin/http2_client.h"
#include "proxy/origin/server_tls.h"
#include "proxy/origin/timeouts.h"

/* A unix socket whose backlog is full refuses at once and gives no sign when it has room. */
#define BACKLOG_PAUSE (5 * MILLISECOND)

typedef struct dial {
    connection_t *connection;
    conf_protocol_t protocol;
    server_addresses_t addresses;
    size_t next;
    nanos_t timeout, deadline;
    loop_timer_t timer;
    bool awaits_backlog;
    bool is_servers_fault, met_shortage;
    origin_failure_t failure;
    char cause[POOL_CAUSE_SIZE];
} dial_t;

static loop_t *loop_of(const connection_t *connection)
{
    return connection->pool->client->loop;
}

static nanos_t time_left(const dial_t *dial)
{
    return dial->deadline - loop_now(loop_of(dial->connection));
}

static void note_failure(dial_t *dial, origin_failure_t failure, const char *cause, const char *detail)
{
    dial->failure = failure;
    snprintf(dial->cause, sizeof dial->cause, "%s%s%s", cause, detail ? ": " : "", detail ? detail : "");
}

static bool is_local_shortage(int error)
{
    return error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM || error == EADDRNOTAVAIL;
}

static void note_error(dial_t *dial, int error)
{
    char text[64];
    note_failure(dial, error == ETIMEDOUT ? ORIGIN_TIMED_OUT : ORIGIN_UNREACHABLE, "cannot connect",
                 strerror_r(error, text, sizeof text));
    dial->is_servers_fault |= !is_local_shortage(error);
    dial->met_shortage |= is_local_shortage(error);
}

static void give_up(connection_t *connection)
{
    dial_t *dial = connection->dial;
    server_t *server = connection->pool->server;
    nanos_t now = loop_now(loop_of(connection));
    origin_failure_t failure = dial->failure;
    pool_report_failure(connection->pool->client, server, dial->cause);
    if (connection->pool->client->is_monitor) {
        connection->pool->is_cause_local = dial->met_shortage && !dial->is_servers_fault;
        server_resolve_soon(server);
    } else if (dial->is_servers_fault) {
        server->failures += connection->call_count;
        server_was_unreachable(server, now);
    }
    connection_close(connection);
    for (origin_call_t *call; (call = connection_first_call(connection));)
        call_try_next_server(call, failure);
}

/* Returns the descriptor, or -1 with errno set. */
static int start_connecting(const server_address_t *address)
{
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    if (address->any.sa_family != AF_UNIX)
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (connect(fd, &address->any, address->size) == 0 || errno == EINPROGRESS)
        return fd;
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

static void on_connected(stream_t *stream);

static void await_connection(connection_t *connection, int fd)
{
    dial_t *dial = connection->dial;
    connection->stream = (stream_t){.on_writable = on_connected};
    stream_open(&connection->stream, loop_of(connection), fd);
    stream_await_write(&connection->stream);
    /* Each address gets only a part of `timeouts.connect`, so that one that never answers leaves time for the
     * others. */
    timer_set(loop_of(connection), &dial->timer, time_left(dial) / (dial->next < dial->addresses.count ? 2 : 1));
}

static void try_next_address(connection_t *connection)
{
    dial_t *dial = connection->dial;
    while (dial->next < dial->addresses.count && time_left(dial) > 0) {
        connection->address = dial->addresses.items[dial->next++];
        int fd = start_connecting(&connection->address);
        if (fd >= 0) {
            await_connection(connection, fd);
            return;
        }
        if (errno == EAGAIN && connection->address.any.sa_family == AF_UNIX) {
            dial->next--;
            dial->awaits_backlog = true;
            timer_set(loop_of(connection), &dial->timer, MIN(BACKLOG_PAUSE, time_left(dial)));
            return;
        }
        note_error(dial, errno);
    }
    give_up(connection);
}

static void abandon_address(connection_t *connection)
{
    http2_client_free(connection);
    buffer_free(&connection->output);
    stream_close(&connection->stream);
    connection->is_retired = false;
    try_next_address(connection);
}

static void fail_with_detail(connection_t *connection, origin_failure_t failure, const char *cause, const char *detail)
{
    const char *rejection = server_tls_describe_rejection(connection->stream.tls_error);
    note_failure(connection->dial, failure, rejection ? rejection : cause, rejection ? NULL : detail);
    connection->dial->is_servers_fault = true;
    abandon_address(connection);
}

void dial_fail(connection_t *connection, origin_failure_t failure, const char *cause)
{
    fail_with_detail(connection, failure, cause, NULL);
}

static void on_timer(loop_timer_t *timer)
{
    dial_t *dial = container_of(timer, dial_t, timer);
    bool tries_again = dial->awaits_backlog && time_left(dial) > 0;
    dial->awaits_backlog = false;
    if (tries_again)
        try_next_address(dial->connection);
    else
        dial_fail(dial->connection, ORIGIN_TIMED_OUT,
                  dial->connection->http2 ? "did not start HTTP/2 in time (timeouts.connect); set the origin's "
                                            "protocol to http1 if it speaks none"
                                          : "no connection in time (timeouts.connect)");
}

void dial_succeed(connection_t *connection, const transport_t *transport, size_t calls)
{
    dial_t *dial = connection->dial;
    pool_t *pool = connection->pool;
    if (dial->next > 1)
        server_prefer_address(pool->server, &connection->address);
    if (dial->protocol != CONF_PROTOCOL_HTTP1)
        pool->expected_calls = calls;
    if (!pool->client->is_monitor)
        server_connected(pool->server);
    dial_free(connection);
    connection_establish(connection, transport);
}

static void speak(connection_t *connection, bool is_http2)
{
    if (is_http2)
        http2_client_open(connection);
    else if (connection->dial->protocol == CONF_PROTOCOL_HTTP2)
        dial_fail(connection, ORIGIN_UNREACHABLE, "does not offer HTTP/2; set the origin's protocol to auto");
    else
        dial_succeed(connection, http1_client_open(connection), 1);
}

static const char *advise_on_certificate(const SSL *tls)
{
    switch (SSL_get_verify_result(tls)) {
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
        return "; set the origin's tls.server_name to a name that the certificate has";
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
        return "; add the certificate that signed it to the origin's tls.ca";
    default:
        return "";
    }
}

static const char *describe_handshake_fault(const connection_t *connection)
{
    unsigned long error = connection->stream.tls_error;
    if (ERR_GET_REASON(error) == SSL_R_WRONG_VERSION_NUMBER)
        return "the server does not speak TLS; list it in servers with http://";
    if (ERR_GET_REASON(error) != SSL_R_TLSV1_ALERT_NO_APPLICATION_PROTOCOL)
        return ERR_reason_error_string(error);
    return connection->dial->protocol == CONF_PROTOCOL_HTTP2
               ? "the server does not offer HTTP/2; set the origin's protocol to auto"
               : "the server does not offer HTTP/1.1; set the origin's protocol to http2, and route WebSockets "
                 "elsewhere";
}

static void fail_handshake(connection_t *connection)
{
    const char *fault = tls_client_certificate_fault(connection->stream.tls);
    if (!fault) {
        fail_with_detail(connection, ORIGIN_UNREACHABLE, "the TLS handshake failed",
                         describe_handshake_fault(connection));
        return;
    }
    char detail[POOL_CAUSE_SIZE * 3 / 4];
    snprintf(detail, sizeof detail, "%s%s", fault, advise_on_certificate(connection->stream.tls));
    fail_with_detail(connection, ORIGIN_BAD_CERTIFICATE, "its certificate is not trusted", detail);
}

static void shake_hands(stream_t *stream)
{
    connection_t *connection = container_of(stream, connection_t, stream);
    stream_result_t result = stream_handshake(stream);
    if (result == STREAM_OK)
        speak(connection, stream_chose_http2(stream));
    else if (result != STREAM_AGAIN)
        fail_handshake(connection);
}

static void start_tls(connection_t *connection)
{
    SSL *tls = server_tls_create(connection->pool->server, connection->dial->protocol);
    if (!tls) {
        note_failure(connection->dial, ORIGIN_UNREACHABLE, "cannot set up TLS", NULL);
        abandon_address(connection);
        return;
    }
    connection->stream.on_readable = connection->stream.on_writable = shake_hands;
    stream_start_tls(&connection->stream, tls);
    shake_hands(&connection->stream);
}

static void on_connected(stream_t *stream)
{
    connection_t *connection = container_of(stream, connection_t, stream);
    dial_t *dial = connection->dial;
    int error = 0;
    getsockopt(stream->watch.fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    if (error) {
        note_error(dial, error);
        abandon_address(connection);
        return;
    }
    timer_set(loop_of(connection), &dial->timer, time_left(dial));
    stream_want_read(stream, true);
    if (connection->pool->server->tls)
        start_tls(connection);
    else
        speak(connection, dial->protocol == CONF_PROTOCOL_HTTP2);
}

/* A burst of requests waits for one connection rather than make one each, if that is likely to carry them all. */
static bool has_room(const connection_t *connection)
{
    return connection->call_count < connection->pool->expected_calls;
}

static void keep_waiting(connection_t *connection, origin_call_t *call)
{
    (void)connection, (void)call;
}

/* One attempt to connect goes on after its last call has left. Otherwise, if clients always gave up before
 * `timeouts.connect`, a dead server would never be marked down. */
static void leave(connection_t *connection, origin_call_t *call)
{
    (void)call;
    pool_t *pool = connection->pool;
    if (connection->call_count || connection->is_closed || pool->orphan == connection)
        return;
    if (pool->orphan || pool->client->is_monitor || pool->client->pin)
        connection_close(connection);
    else
        pool->orphan = connection;
}

/* The server is not blamed for a timeout of a call that waits here, so `is_still_sending` is never asked. */
static const transport_t transport = {
    .has_room = has_room,
    .begin = keep_waiting,
    .send = keep_waiting,
    .apply_pause = keep_waiting,
    .leave = leave,
};

void dial_start(connection_t *connection, conf_protocol_t protocol)
{
    server_t *server = connection->pool->server;
    nanos_t now = loop_now(loop_of(connection));
    dial_t *dial = memory_zeroed(sizeof *dial);
    dial->connection = connection;
    dial->protocol = protocol;
    dial->timeout = call_dial_timeout(connection_first_call(connection));
    dial->deadline = now + MIN(dial->timeout, NEVER - now);
    dial->timer.fire = on_timer;
    connection->dial = dial;
    connection->transport = &transport;
    connection->server_moves = server->moves;
    server_copy_addresses(server, &dial->addresses);
    if (dial->addresses.count)
        try_next_address(connection);
    else
        dial_fail(connection, ORIGIN_UNREACHABLE, "its name has not been resolved");
}

bool dial_suits(const connection_t *connection, const origin_call_t *call)
{
    return connection->dial->timeout == call_dial_timeout(call);
}

void dial_free(connection_t *connection)
{
    if (!connection->dial)
        return;
    if (connection->pool->orphan == connection)
        connection->pool->orphan = NULL;
    timer_clear(loop_of(connection), &connection->dial->timer);
    free(connection->dial);
    connection->dial = NULL;
}
