#include "t/e2e/rig/raw.h"

#include <poll.h>
#include <sys/socket.h>

#include "t/e2e/rig/crema.h"
#include "t/e2e/rig/pattern.h"

enum { BLOCKED_AFTER_MILLISECONDS = 300 };

static void end_raw(void *raw)
{
    wire_close(raw);
}

wire_t *raw_connect_address(const char *address, int port, const char *from)
{
    wire_t *raw = scratch(sizeof *raw);
    raw->socket = socket_connect(address, port, from);
    if (raw->socket < 0)
        fail_test("Cannot connect to port %d of %s", port, address);
    at_end(TEARDOWN_CLIENTS, end_raw, raw);
    return raw;
}

wire_t *raw_connect_port(int port)
{
    return raw_connect_address("127.0.0.1", port, NULL);
}

wire_t *raw_connect(rig_t *rig)
{
    return raw_connect_port(rig_crema(rig)->ports[0]);
}

bool raw_start_tls(wire_t *raw, SSL_CTX *context, const char *name)
{
    raw->tls = SSL_new(context);
    SSL_set_fd(raw->tls, raw->socket);
    if (name)
        SSL_set_tlsext_host_name(raw->tls, name);
    return SSL_connect(raw->tls) == 1;
}

void raw_send(wire_t *raw, const char *text)
{
    if (!wire_send(raw, slice_of(text)))
        fail_test("Could not send: %.200s", text);
}

static bool is_ready(const wire_t *raw, short events, int milliseconds)
{
    return poll(&(struct pollfd){.fd = raw->socket, .events = events}, 1, milliseconds) == 1;
}

size_t raw_send_until_blocked(wire_t *raw, size_t offset, size_t end)
{
    char block[64 * KIB];
    while (offset < end && is_ready(raw, POLLOUT, BLOCKED_AFTER_MILLISECONDS)) {
        size_t size = MIN(sizeof block, end - offset);
        pattern_fill(block, offset, size);
        ssize_t sent = send(raw->socket, block, size, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (sent <= 0)
            break;
        offset += sent;
    }
    return offset;
}

static void check_patience(const wire_t *raw, const char *awaited)
{
    if (raw->timed_out)
        fail_test("Waited in vain for %s; unread: %.200s", awaited, scratch_copy(buffer_slice(&raw->input)));
}

message_t *raw_read_head(wire_t *raw)
{
    message_t *response = message_create();
    if (!wire_read_head(raw, response))
        message_end(response, "the connection ended before a head");
    check_patience(raw, "a head");
    return response;
}

message_t *raw_read(wire_t *raw)
{
    message_t *response = raw_read_head(raw);
    if (response->has_head)
        wire_read_body(raw, response);
    check_patience(raw, "a body");
    return response;
}

const char *raw_read_until(wire_t *raw, const char *end)
{
    const char *text = wire_read_until(raw, end);
    if (!text)
        fail_test("\"%s\" never came; unread: %.200s", end, scratch_copy(buffer_slice(&raw->input)));
    return text;
}

slice_t raw_read_to_end(wire_t *raw)
{
    while (wire_fill(raw))
        continue;
    check_patience(raw, "the connection to close");
    slice_t rest = {scratch_copy(buffer_slice(&raw->input)), raw->input.size};
    buffer_free(&raw->input);
    return rest;
}

message_t *raw_ask(rig_t *rig, const char *text)
{
    wire_t *raw = raw_connect(rig);
    raw_send(raw, text);
    return raw_read(raw);
}

bool raw_has_input(const wire_t *raw)
{
    return raw->input.size || is_ready(raw, POLLIN, 0);
}

bool raw_is_closed(const wire_t *raw)
{
    return is_ready(raw, POLLRDHUP, 0);
}

void raw_half_close(wire_t *raw)
{
    shutdown(raw->socket, SHUT_WR);
}

void raw_close(wire_t *raw)
{
    wire_close(raw);
}

void raw_reset(wire_t *raw)
{
    wire_abort(raw);
    wire_close(raw);
}
