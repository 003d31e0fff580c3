/* HTTP/1.1 towards an origin: one call at a time on a connection, and the tunnel that follows a 101.
 *
 * Reading stays on between calls. That notices an origin's close at once, and spares two system calls a request. */
#pragma once

#include "proxy/origin/pool.h"

/* Takes over the connection's stream. */
const transport_t *http1_client_open(connection_t *connection);
