#include "proxy/purge/cluster/transport.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <uv.h>

#include "proxy/base/memory.h"
#include "proxy/net/tls_client.h"
#include "store/base/nanos.h"

#define CONNECT_LIMIT SECOND
#define SILENCE_LIMIT (2 * SECOND)

#define SILENT "it has stopped answering"
#define PERHAPS_PLAIN "; if that port has no TLS, write redis://"
#define PERHAPS_TLS "; if that port wants TLS, write rediss://"

__attribute__((format(printf, 2, 3))) static bool fail(transport_t *transport, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(transport->error, sizeof transport->error, format, arguments);
    va_end(arguments);
    return false;
}

static nanos_t from_now(nanos_t duration)
{
    return (nanos_t)uv_hrtime() + duration;
}

/* `lateness` is the reason to give if the deadline passes. */
static bool await(transport_t *transport, short event, nanos_t deadline, const char *lateness)
{
    struct pollfd watched[] = {{.fd = transport->socket, .events = event},
                               {.fd = transport->interrupt, .events = POLLIN}};
    int ready;
    do {
        nanos_t left = deadline - from_now(0);
        ready = poll(watched, COUNT_OF(watched), left > 0 ? (int)(left / MILLISECOND) : 0);
    } while (ready < 0 && errno == EINTR);
    if (ready <= 0)
        return fail(transport, "%s", ready == 0 ? lateness : strerror(errno));
    return !watched[1].revents || fail(transport, "%s", strerror(ECANCELED));
}

bool transport_connect(transport_t *transport, const struct addrinfo *address, int interrupt)
{
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), error = 0;
    *transport = (transport_t){.socket = fd, .interrupt = interrupt};
    if (fd < 0 || (connect(fd, address->ai_addr, address->ai_addrlen) != 0 && errno != EINPROGRESS))
        return fail(transport, "%s", strerror(errno));
    if (!await(transport, POLLOUT, from_now(CONNECT_LIMIT), strerror(ETIMEDOUT)))
        return false;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    return error == 0 || fail(transport, "%s", strerror(error));
}

/* A port that wants TLS hangs up on a plain command, and one that wants a client's certificate may do so too. */
static bool fail_as_closed(transport_t *transport)
{
    if (transport->has_received)
        return fail(transport, "it has closed the connection");
    return fail(transport, "it closed the connection without an answer%s",
                transport->tls ? "; if it wants a client certificate, set `tls-auth-clients no`" : PERHAPS_TLS);
}

static bool fail_in_tls(transport_t *transport)
{
    const char *fault = tls_client_certificate_fault(transport->tls);
    unsigned long error = ERR_peek_error();
    const char *reason = ERR_reason_error_string(error);
    if (fault)
        return fail(transport, "its certificate is not trusted: %s; check the URL's host and `cluster.ca`", fault);
    if (ERR_GET_REASON(error) == SSL_R_TLSV13_ALERT_CERTIFICATE_REQUIRED)
        return fail(transport, "it wants a client certificate, and crema has none; set `tls-auth-clients no`");
    if (!SSL_get0_peer_certificate(transport->tls))
        return fail(transport, "the TLS handshake failed: %s" PERHAPS_PLAIN, reason ? reason : "it hung up");
    return reason ? fail(transport, "TLS failed: %s", reason) : fail_as_closed(transport);
}

/* After a call of OpenSSL's that did not succeed: waits until it is worth repeating. */
static bool await_tls(transport_t *transport, int result, nanos_t deadline, const char *lateness)
{
    int error = SSL_get_error(transport->tls, result);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE)
        return await(transport, error == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT, deadline, lateness);
    fail_in_tls(transport);
    ERR_clear_error();
    return false;
}

/* The same, after a system call. */
static bool await_plain(transport_t *transport, ssize_t result, short event, nanos_t deadline)
{
    if (result < 0 && (errno == EAGAIN || errno == EINTR))
        return await(transport, event, deadline, SILENT);
    if (result == 0 || errno == ECONNRESET || errno == EPIPE)
        return fail_as_closed(transport);
    return fail(transport, "%s", strerror(errno));
}

bool transport_start_tls(transport_t *transport, SSL_CTX *context, const char *host)
{
    SSL *tls = transport->tls = SSL_new(context);
    bool is_set_up = tls && SSL_set_fd(tls, transport->socket) && tls_client_expect_name(tls, host);
    ERR_clear_error();
    if (!is_set_up)
        return fail(transport, "cannot set up TLS");
    SSL_set_mode(tls, SSL_MODE_ENABLE_PARTIAL_WRITE);
    /* A reply says how long it is, so a cut one cannot pass for whole. */
    SSL_set_options(tls, SSL_OP_IGNORE_UNEXPECTED_EOF);
    nanos_t deadline = from_now(SILENCE_LIMIT);
    for (int result; (result = SSL_connect(tls)) != 1;)
        if (!await_tls(transport, result, deadline, "it does not answer the TLS handshake" PERHAPS_PLAIN))
            return false;
    return true;
}

/* Returns how many bytes it has written, or 0 for a failure. */
static size_t write_some(transport_t *transport, slice_t bytes)
{
    for (nanos_t deadline = from_now(SILENCE_LIMIT);;) {
        ssize_t result = transport->tls ? SSL_write(transport->tls, bytes.data, (int)MIN(bytes.size, (size_t)INT_MAX))
                                        : send(transport->socket, bytes.data, bytes.size, MSG_NOSIGNAL);
        if (result > 0)
            return (size_t)result;
        if (transport->tls ? !await_tls(transport, (int)result, deadline, SILENT)
                           : !await_plain(transport, result, POLLOUT, deadline))
            return 0;
    }
}

bool transport_write(transport_t *transport, slice_t bytes)
{
    for (size_t written; bytes.size > 0; bytes = (slice_t){bytes.data + written, bytes.size - written})
        if ((written = write_some(transport, bytes)) == 0)
            return false;
    return true;
}

size_t transport_read(transport_t *transport, char *bytes, size_t most)
{
    for (nanos_t deadline = from_now(SILENCE_LIMIT);;) {
        ssize_t result =
            transport->tls ? SSL_read(transport->tls, bytes, (int)most) : recv(transport->socket, bytes, most, 0);
        if (result > 0 && !transport->tls && !transport->has_received && bytes[0] == SSL3_RT_ALERT)
            return fail(transport, "it answers with a TLS alert" PERHAPS_TLS);
        transport->has_received |= result > 0;
        if (result > 0)
            return (size_t)result;
        if (transport->tls ? !await_tls(transport, (int)result, deadline, SILENT)
                           : !await_plain(transport, result, POLLIN, deadline))
            return 0;
    }
}

void transport_close(transport_t *transport)
{
    /* Redis logs an error for a TLS connection that ends without notice. */
    if (transport->tls && !*transport->error)
        SSL_shutdown(transport->tls);
    ERR_clear_error();
    SSL_free(transport->tls);
    if (transport->socket >= 0)
        close(transport->socket);
}
