/* A listening address. Each worker accepts on a socket of its own (SO_REUSEPORT), so they share no queue. */
#pragma once

#include "proxy/front/front.h"

/* The client connections of all workers together. */
typedef struct {
    atomic_size_t open, limit;
} connection_count_t;

typedef struct {
    /* Set these before `listener_bind`, and zero the rest. */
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
void listener_accept_on(listener_t *listener, size_t socket, front_t *front);
/* Accepts the connections that are queued, since closing would reset them, then closes the worker's sockets. */
void listeners_close(front_t *front);

/* Gives a closed connection's place back. */
void listener_forget_client(const listener_t *listener);
