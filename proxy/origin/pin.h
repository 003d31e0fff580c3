/* Connection pinning. NTLM and Negotiate log the origin's connection in, so a client's connection that offers them gets
 * an origin connection of its own, which nothing else uses and which ends with it.
 *
 * A pin is a private `origin_client_t` for one origin. Its calls take turns, in order, so it has one connection at
 * most, and a retry stays as private as the first try. It keeps the configuration that it was made under, so a reload
 * logs nobody out while the origin still lists that server and has the same client certificate. Once its connection
 * has gone, the client is like any other.
 *
 * A proxy may send many users' requests on one connection, and nothing in them says reliably whose each is. So a
 * relayed pin carries only requests with such credentials, and only to the end of the handshake: its connection is
 * closed after the first response that is not a challenge. */
#pragma once

#include "proxy/exchange/exchange.h"
#include "proxy/origin/server.h"

typedef struct pin pin_t;

/* The client through which the exchange's request must reach its route's origin, or NULL if `shared` will do. The
 * request is as the origin will see it. Start the call before returning to the loop. */
origin_client_t *pin_find(exchange_t *exchange, origin_client_t *shared, bool is_relayed);

/* For the calls of a pin's client. */

void pin_add_call(pin_t *pin, origin_call_t *call);
void pin_remove_call(pin_t *pin, origin_call_t *call);
bool pin_is_turn_of(const pin_t *pin, const origin_call_t *call);
/* The server that it has a connection to, or NULL. */
server_t *pin_server(const pin_t *pin);
/* As the configuration that it was made under has it, which may not be the request's. */
const conf_origin_t *pin_origin(const pin_t *pin);
bool pin_is_relayed(const pin_t *pin);
