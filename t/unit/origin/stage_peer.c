#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

#include "t/unit/origin/stage.h"

enum { BLOCK_SIZE = 64 * 1024 };

static bool is_readable(int socket)
{
    return poll(&(struct pollfd){.fd = socket, .events = POLLIN}, 1, 0) == 1;
}

bool peer_has_input(stage_t *stage, int socket)
{
    stage_settle(stage);
    return is_readable(socket);
}

int peer_accept(stage_t *stage, int listener)
{
    until(stage, is_readable(listener));
    assert_true(stage->socket_count < STAGE_MOST_SOCKETS);
    int socket = stage->sockets[stage->socket_count++] = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
    setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return socket;
}

static size_t send_some(int socket, slice_t bytes)
{
    ssize_t sent = send(socket, bytes.data, bytes.size, MSG_NOSIGNAL);
    assert_true(sent > 0 || errno == EAGAIN);
    return sent > 0 ? sent : 0;
}

void peer_write(stage_t *stage, int socket, slice_t bytes)
{
    until(stage, (bytes = slice_after(bytes, send_some(socket, bytes))).size == 0);
}

void peer_send(stage_t *stage, int socket, const char *text)
{
    peer_write(stage, socket, slice_of(text));
}

size_t peer_flood(stage_t *stage, int socket)
{
    static const char zeros[BLOCK_SIZE];
    size_t total = 0;
    for (size_t sent; stage_settle(stage), (sent = send_some(socket, (slice_t){zeros, sizeof zeros}));)
        total += sent;
    return total;
}

static bool receive_into(int socket, char *bytes, size_t size, size_t *filled)
{
    ssize_t count = *filled < size ? recv(socket, bytes + *filled, size - *filled, 0) : 0;
    *filled += count > 0 ? count : 0;
    return *filled == size;
}

slice_t peer_read(stage_t *stage, int socket, size_t size)
{
    char *bytes = arena_alloc(&stage->arena, size);
    size_t filled = 0;
    until(stage, receive_into(socket, bytes, size, &filled));
    return (slice_t){bytes, size};
}

slice_t peer_read_head(stage_t *stage, int socket)
{
    char head[BLOCK_SIZE] = "";
    for (size_t size = 0; size < 4 || strcmp(head + size - 4, "\r\n\r\n") != 0; size++)
        head[size] = *peer_read(stage, socket, 1).data;
    return arena_printf(&stage->arena, "%s", head);
}

int peer_take_request(stage_t *stage, size_t server)
{
    int socket = peer_accept(stage, stage->listeners[server]);
    peer_read_head(stage, socket);
    return socket;
}

void peer_expect(stage_t *stage, int socket, const char *text)
{
    assert_slice(peer_read(stage, socket, strlen(text)), text);
}

static bool is_at_end(int socket)
{
    char block[BLOCK_SIZE];
    ssize_t count = recv(socket, block, sizeof block, 0);
    return count == 0 || (count < 0 && errno != EAGAIN);
}

void peer_await_close(stage_t *stage, int socket)
{
    until(stage, is_at_end(socket));
}

void peer_close(stage_t *stage, int socket)
{
    for (size_t i = 0; i < stage->socket_count; i++)
        if (stage->sockets[i] == socket)
            stage->sockets[i] = stage->sockets[--stage->socket_count];
    close(socket);
}

void peer_reset(stage_t *stage, int socket)
{
    setsockopt(socket, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
    peer_close(stage, socket);
}
