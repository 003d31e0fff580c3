#include "proxy/front/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "proxy/base/memory.h"

static void switch_on(int fd, int level, int option)
{
    int on = 1;
    setsockopt(fd, level, option, &on, sizeof on);
}

/* Binds to `*address` and writes the port back. Returns the socket, or -1 with errno set. */
static int open_bound(address_t *address, bool shared)
{
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    switch_on(fd, SOL_SOCKET, SO_REUSEADDR);
    switch_on(fd, IPPROTO_TCP, TCP_NODELAY); /* accepted sockets inherit it */
    if (shared)
        switch_on(fd, SOL_SOCKET, SO_REUSEPORT);
    if (address->any.sa_family == AF_INET6)
        switch_on(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    socklen_t size = sizeof *address;
    if (bind(fd, &address->any, size) == 0 && getsockname(fd, &address->any, &size) == 0)
        return fd;
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

static void hold(listener_t *listener, int fd)
{
    listener->held = memory_resize(listener->held, (listener->held_count + 1) * sizeof(int));
    listener->held[listener->held_count++] = fd;
}

void listener_adopt(listener_t *listener, int fd)
{
    socklen_t size = sizeof listener->address;
    getsockname(fd, &listener->address.any, &size);
    fcntl(fd, F_SETFL, O_NONBLOCK);
    switch_on(fd, IPPROTO_TCP, TCP_NODELAY);
    hold(listener, fd);
}

int listener_reserve(listener_t *listener, size_t count, bool may_share)
{
    /* With SO_REUSEPORT, binding would succeed beside another crema on this port and silently split the traffic. So a
     * socket without it is bound first, which fails if the port is in use. */
    int probe = may_share ? -1 : open_bound(&listener->address, false);
    int error = may_share || probe >= 0 ? 0 : errno;
    while (!error && listener->held_count < count) {
        int fd = open_bound(&listener->address, true);
        if (fd >= 0)
            hold(listener, fd);
        else
            error = errno;
    }
    if (probe >= 0)
        close(probe);
    return error;
}

/* No inherited socket is closed for want of a worker, since that would reset the connections in its queue. */
int listener_open(listener_t *listener, size_t worker_count)
{
    size_t count = MAX(worker_count, listener->held_count);
    listener->sockets = memory_alloc(count * sizeof(int));
    for (size_t next = 0; listener->socket_count < count; next = next + 1 < listener->held_count ? next + 1 : 0) {
        int copy = fcntl(listener->held[next], F_DUPFD_CLOEXEC, 0);
        if (copy < 0)
            return errno;
        listener->sockets[listener->socket_count++] = copy;
    }
    for (size_t i = 0; i < listener->held_count; i++)
        if (listen(listener->held[i], LISTENER_BACKLOG) != 0)
            return errno;
    return 0;
}

int listener_bind(listener_t *listener, const conf_address_t *address, size_t worker_count)
{
    memcpy(&listener->address, &address->socket, sizeof listener->address);
    int error = listener_reserve(listener, worker_count, false);
    return error ? error : listener_open(listener, worker_count);
}

void listener_let_go(listener_t *listener)
{
    while (listener->held_count > 0)
        close(listener->held[--listener->held_count]);
}

void listener_free(listener_t *listener)
{
    listener_let_go(listener);
    free(listener->held);
    for (size_t i = 0; i < listener->socket_count; i++)
        if (listener->sockets[i] >= 0)
            close(listener->sockets[i]);
    free(listener->sockets);
}
