/* Takes connections from a listener on one worker, within the limits on their number. */
#pragma once

#include "proxy/front/connection_limit.h"

/* On the worker's thread: takes over socket number `socket` and accepts on it. */
void listener_accept_on(listener_t *listener, size_t socket, front_t *front);
/* Accepts the connections that are queued, since closing would reset them, then closes the worker's sockets. */
void listeners_close(front_t *front);
