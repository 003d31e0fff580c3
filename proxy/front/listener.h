/* A listening address. Each worker accepts on a socket of its own (SO_REUSEPORT), so they share no queue. */
#pragma once

#include "conf/conf.h"
#include "proxy/net/address.h"

enum { LISTENER_BACKLOG = 65535 };

typedef struct {
    /* Set these before `listener_bind`, and zero the rest. */
    bool secure, proxy_protocol;
    size_t index;                   /* in the configuration's `listen`, for its certificates */
    struct connection_count *count; /* NULL for a listener that `limits.connections` does not govern */

    address_t address; /* as bound, so with its real port */
    int *sockets;
    size_t socket_count;
} listener_t;

/* Opens `socket_count` listening sockets. Returns 0 or an errno. */
int listener_bind(listener_t *listener, const conf_address_t *address, size_t socket_count);
/* Closes the sockets that no worker has taken. */
void listener_free(listener_t *listener);
