/* A connection's first phase: the PROXY header, the TLS handshake, and the choice between HTTP/1 and HTTP/2. All of it
 * and the first request's head share one `timeouts.head`. */
#pragma once

#include "proxy/front/client.h"

void opening_start(client_t *client);
/* Once a turn: takes the next step of a few of the TLS handshakes that have input, in the order in which they got it.
 */
void openings_take_turns(front_t *front);
