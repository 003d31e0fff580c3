#include "t/e2e/rig/wire.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <unistd.h>

#define READ_SIZE (64 * KIB)

static bool attach(int socket, const char *address, int port, bool local)
{
    struct addrinfo *found, hints = {.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM};
    if (getaddrinfo(address, formatted("%d", port), &hints, &found) != 0)
        return false;
    int result =
        local ? bind(socket, found->ai_addr, found->ai_addrlen) : connect(socket, found->ai_addr, found->ai_addrlen);
    freeaddrinfo(found);
    return result == 0;
}

int socket_connect(const char *address, int port, const char *from)
{
    int client = socket(strchr(address, ':') ? AF_INET6 : AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct timeval patience = {.tv_sec = PATIENCE / SECOND};
    setsockopt(client, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(client, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if ((!from || attach(client, from, 0, true)) && attach(client, address, port, false))
        return client;
    close(client);
    return -1;
}

bool port_accepts(int port)
{
    int client = socket_connect("127.0.0.1", port, NULL);
    if (client >= 0)
        close(client);
    return client >= 0;
}

bool wire_send(wire_t *wire, slice_t bytes)
{
    while (bytes.size) {
        ssize_t sent = wire->tls ? SSL_write(wire->tls, bytes.data, (int)bytes.size)
                                 : send(wire->socket, bytes.data, bytes.size, MSG_NOSIGNAL);
        if (sent <= 0)
            return false;
        bytes = slice_after(bytes, sent);
    }
    return true;
}

bool wire_fill(wire_t *wire)
{
    char block[READ_SIZE];
    ssize_t size = wire->tls ? SSL_read(wire->tls, block, sizeof block) : recv(wire->socket, block, sizeof block, 0);
    wire->timed_out = size < 0 && errno == EAGAIN;
    if (size > 0)
        buffer_append(&wire->input, (slice_t){block, size});
    return size > 0;
}

const char *wire_read_until(wire_t *wire, const char *end)
{
    do {
        slice_t input = buffer_slice(&wire->input);
        const char *found = memmem(input.data, input.size, end, strlen(end));
        if (found) {
            size_t size = found - input.data + strlen(end);
            const char *text = scratch_copy(slice_first(input, size));
            buffer_consume(&wire->input, size);
            return text;
        }
    } while (wire_fill(wire));
    return NULL;
}

bool wire_read_head(wire_t *wire, message_t *message)
{
    for (const char *head; !message->has_head && (head = wire_read_until(wire, "\r\n\r\n"));)
        message_set_head(message, head);
    return message->has_head;
}

static bool read_bytes(wire_t *wire, message_t *message, size_t size)
{
    while (size && (wire->input.size || wire_fill(wire))) {
        size_t part = MIN(size, wire->input.size);
        message_append(message, slice_first(buffer_slice(&wire->input), part));
        buffer_consume(&wire->input, part);
        size -= part;
    }
    return size == 0;
}

static bool read_trailers(wire_t *wire, message_t *message)
{
    const char *line;
    while ((line = wire_read_until(wire, "\r\n")) && strcmp(line, "\r\n") != 0)
        message->trailers = formatted("%s%s", message->trailers, line);
    return line != NULL;
}

static bool read_chunks(wire_t *wire, message_t *message)
{
    for (const char *line; (line = wire_read_until(wire, "\r\n"));) {
        char *after;
        size_t size = strtoul(line, &after, 16);
        if (after == line)
            return false;
        if (size == 0)
            return read_trailers(wire, message);
        if (!read_bytes(wire, message, size) || !(line = wire_read_until(wire, "\r\n")) || strcmp(line, "\r\n") != 0)
            return false;
    }
    return false;
}

static bool read_framed(wire_t *wire, message_t *message)
{
    const char *length = header_of(message, "Content-Length");
    if (message->status == 101 || message->status == 204 || message->status == 304)
        return true;
    if (header_of(message, "Transfer-Encoding"))
        return read_chunks(wire, message);
    if (length)
        return read_bytes(wire, message, strtoul(length, NULL, 10));
    if (message->status == 0)
        return true;
    errno = 0;
    read_bytes(wire, message, SIZE_MAX);
    return errno != ECONNRESET && !wire->timed_out;
}

bool wire_read_body(wire_t *wire, message_t *message)
{
    bool whole = read_framed(wire, message);
    message_end(message, whole ? NULL : "the body was cut");
    return whole;
}

void wire_abort(wire_t *wire)
{
    setsockopt(wire->socket, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
}

void wire_close(wire_t *wire)
{
    SSL_free(wire->tls);
    if (wire->socket >= 0)
        close(wire->socket);
    buffer_free(&wire->input);
    *wire = (wire_t){.socket = -1};
}
