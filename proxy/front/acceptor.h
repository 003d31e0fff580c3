/* Takes connections from a listener on one worker, within the limits on their number. */
#pragma once

#include "proxy/front/front.h"
#include "proxy/front/listener.h"

/* The client connections of all workers together. */
typedef struct connection_count {
    atomic_size_t open, limit;
} connection_count_t;

/* On the worker's thread: takes over socket number `socket` and accepts on it. */
void listener_accept_on(listener_t *listener, size_t socket, front_t *front);
/* Accepts the connections that are queued, since closing would reset them, then closes the worker's sockets. */
void listeners_close(front_t *front);

/* Gives a closed connection's place back. */
void listener_forget_client(const listener_t *listener);
