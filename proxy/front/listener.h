/* A listening address. Each worker accepts on a socket of its own (SO_REUSEPORT), so they share no queue. */
#pragma once

#include "proxy/exchange/exchange.h"

typedef struct {
    /* Set these before `listener_bind`, and zero the rest. */
    exchange_handler_t handle;
    void *context; /* handed to `handle` */
    bool secure, proxy_protocol;
    size_t index;              /* in the configuration's `listen`, for its certificates */
    connection_count_t *count; /* NULL for a listener that `limits.connections` does not govern */

    address_t address; /* as bound, so with its real port */
    int *sockets;
    size_t socket_count;
} listener_t;

/* Opens `socket_count` listening sockets. Returns 0 or an errno. */
int listener_bind(listener_t *listener, const conf_address_t *address, size_t socket_count);
/* Closes the sockets that no worker has taken. */
void listener_free(listener_t *listener);

/* On the worker's thread: takes over socket number `socket` and accepts on it. */
void listener_accept_on(listener_t *listener, size_t socket, worker_t *worker);
/* Accepts the connections that are queued, since closing would reset them, then closes the worker's sockets. */
void listeners_close(worker_t *worker);

/* Gives a closed connection's place back. */
void listener_forget_client(const listener_t *listener);
