/* HTTP/2 towards an origin, through nghttp2: many calls on one connection.
 *
 * Data is delivered as it arrives, and the connection's window is given back at once. A stream's window follows its
 * call's room (room.h), so a slow reader holds back nobody else. */
#pragma once

#include "proxy/origin/pool.h"

/* Takes over the stream of a connection that is being made, and ends the dial when the origin's settings arrive. */
void http2_client_open(connection_t *connection);
/* Sends GOAWAY on a connection that has no calls. */
void http2_client_say_goodbye(connection_t *connection);
/* Does nothing to a connection that is not HTTP/2. Never called from inside nghttp2. */
void http2_client_free(connection_t *connection);
