/* A server's listeners, on sockets that it binds or inherits from systemd or from its predecessor. */
#pragma once

#include "conf/flags.h"
#include "proxy/front/acceptor.h"

/* What a successor is told of a socket. The numbers are part of the hand-over's protocol. */
enum { SOCKET_ADMIN = 1, SOCKET_ANY_PORT = 2, SOCKET_FROM_SYSTEMD = 4 };

/* A zeroed one is empty. */
typedef struct {
    listener_t *listeners; /* one for each of `listen`, and then the admin listener */
    uint64_t *flags;       /* for each of those */
    size_t count;
    struct inherited_socket *inherited;
    size_t inherited_count;
} ports_t;

static inline listener_t *ports_admin(const ports_t *ports)
{
    return &ports->listeners[ports->count - 1];
}

/* Takes over `fd`, for the listener with its address. Fails if it is no listening TCP socket. */
bool ports_inherit(ports_t *ports, int fd, uint64_t flags);
/* Finds or binds the sockets. Those that it binds refuse connections until `ports_open`. */
bool ports_reserve(ports_t *ports, const conf_t *conf, const conf_flags_t *flags, connection_count_t *connections,
                   conf_error_t *error);
bool ports_open(ports_t *ports, const conf_t *conf, const conf_flags_t *flags, conf_error_t *error);

/* Visits each socket that a successor may need, until `visit` fails. */
bool ports_visit(const ports_t *ports, bool (*visit)(void *context, int fd, uint64_t flags), void *context);
/* Leaves every port to the workers, as `listener_let_go` does. */
void ports_let_go(ports_t *ports);
void ports_free(ports_t *ports);
