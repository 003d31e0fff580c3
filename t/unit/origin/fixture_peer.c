#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

#include "t/unit/origin/fixture.h"

enum { BLOCK_SIZE = 64 * 1024 };

static bool is_readable(int socket)
{
    return poll(&(struct pollfd){.fd = socket, .events = POLLIN}, 1, 0) == 1;
}

bool peer_has_input(origin_fixture_t *fixture, int socket)
{
    origin_fixture_settle(fixture);
    return is_readable(socket);
}

int peer_accept(origin_fixture_t *fixture, int listener)
{
    until(fixture, is_readable(listener));
    assert_true(fixture->socket_count < ORIGIN_FIXTURE_MOST_SOCKETS);
    int socket = fixture->sockets[fixture->socket_count++] = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
    setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return socket;
}

static size_t send_some(int socket, slice_t bytes)
{
    ssize_t sent = send(socket, bytes.data, bytes.size, MSG_NOSIGNAL);
    assert_true(sent > 0 || errno == EAGAIN);
    return sent > 0 ? sent : 0;
}

void peer_write(origin_fixture_t *fixture, int socket, slice_t bytes)
{
    until(fixture, (bytes = slice_after(bytes, send_some(socket, bytes))).size == 0);
}

void peer_send(origin_fixture_t *fixture, int socket, const char *text)
{
    peer_write(fixture, socket, slice_of(text));
}

size_t peer_flood(origin_fixture_t *fixture, int socket)
{
    static const char zeros[BLOCK_SIZE];
    size_t total = 0;
    for (size_t sent; origin_fixture_settle(fixture), (sent = send_some(socket, (slice_t){zeros, sizeof zeros}));)
        total += sent;
    return total;
}

static bool receive_into(int socket, char *bytes, size_t size, size_t *filled)
{
    ssize_t count = *filled < size ? recv(socket, bytes + *filled, size - *filled, 0) : 0;
    *filled += count > 0 ? count : 0;
    return *filled == size;
}

slice_t peer_read(origin_fixture_t *fixture, int socket, size_t size)
{
    char *bytes = arena_alloc(&fixture->arena, size);
    size_t filled = 0;
    until(fixture, receive_into(socket, bytes, size, &filled));
    return (slice_t){bytes, size};
}

slice_t peer_read_head(origin_fixture_t *fixture, int socket)
{
    char head[BLOCK_SIZE] = "";
    for (size_t size = 0; size < 4 || strcmp(head + size - 4, "\r\n\r\n") != 0; size++)
        head[size] = *peer_read(fixture, socket, 1).data;
    return arena_printf(&fixture->arena, "%s", head);
}

int peer_take_request(origin_fixture_t *fixture, size_t server)
{
    int socket = peer_accept(fixture, fixture->listeners[server]);
    peer_read_head(fixture, socket);
    return socket;
}

void peer_expect(origin_fixture_t *fixture, int socket, const char *text)
{
    assert_slice(peer_read(fixture, socket, strlen(text)), text);
}

static bool is_at_end(int socket)
{
    char block[BLOCK_SIZE];
    ssize_t count = recv(socket, block, sizeof block, 0);
    return count == 0 || (count < 0 && errno != EAGAIN);
}

void peer_await_close(origin_fixture_t *fixture, int socket)
{
    until(fixture, is_at_end(socket));
}

void peer_close(origin_fixture_t *fixture, int socket)
{
    for (size_t i = 0; i < fixture->socket_count; i++)
        if (fixture->sockets[i] == socket)
            fixture->sockets[i] = fixture->sockets[--fixture->socket_count];
    close(socket);
}

void peer_reset(origin_fixture_t *fixture, int socket)
{
    setsockopt(socket, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
    peer_close(fixture, socket);
}
