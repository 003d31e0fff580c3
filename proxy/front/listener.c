#include "proxy/front/listener.h"

#include <errno.h>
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

int listener_bind(listener_t *listener, const conf_address_t *address, size_t socket_count)
{
    memcpy(&listener->address, &address->socket, sizeof listener->address);
    /* With SO_REUSEPORT, binding would succeed beside another crema on this port and silently split the traffic. So a
     * socket without it is bound first, which fails if the port is in use. */
    int probe = open_bound(&listener->address, false);
    if (probe < 0)
        return errno;
    listener->sockets = memory_alloc(socket_count * sizeof(int));
    int error = 0;
    while (!error && listener->socket_count < socket_count) {
        int fd = open_bound(&listener->address, true);
        if (fd >= 0)
            listener->sockets[listener->socket_count++] = fd;
        if (fd < 0 || listen(fd, LISTENER_BACKLOG) != 0)
            error = errno;
    }
    close(probe);
    return error;
}

void listener_free(listener_t *listener)
{
    for (size_t i = 0; i < listener->socket_count; i++)
        if (listener->sockets[i] >= 0)
            close(listener->sockets[i]);
    free(listener->sockets);
}
