/* The HTTP/1.0 and 1.1 phase of a client's connection: one exchange after another, or a WebSocket tunnel. */
#pragma once

#include "proxy/front/client.h"

/* How much is read while no body is wanted, and so the most that is held of requests that a client has pipelined. */
enum { HTTP1_READ_SIZE = 16 * 1024 };

/* The client's timer is running already, for the first head. */
void http1_start(client_t *client);
