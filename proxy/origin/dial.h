/* Making a connection: each of the server's addresses in turn, the TLS handshake and the origin's HTTP/2 settings, all
 * within `timeouts.connect`. No request is sent until then, so after a failure any request can go elsewhere. */
#pragma once

#include "proxy/origin/pool.h"

/* Ends in `connection_establish`, or passes the connection's calls on and closes it. Never calls back. */
void dial_start(connection_t *connection, conf_protocol_t protocol);
/* `calls` is how many the connection takes at once. */
void dial_succeed(connection_t *connection, const transport_t *transport, size_t calls);
/* Gives up on the current address. */
void dial_fail(connection_t *connection, origin_failure_t failure, const char *cause);
/* Whether a call may wait for it too: its route must allow as much time as that of the first. */
bool dial_suits(const connection_t *connection, const origin_call_t *call);
/* Does nothing to a connection that is established. */
void dial_free(connection_t *connection);
