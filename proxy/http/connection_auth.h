/* The authentication schemes that log a connection in, rather than a request: NTLM, Negotiate (RFC 4559) and their kin.
 * Whatever is sent on that connection afterwards is answered as that user, with no credentials in it. */
#pragma once

#include "proxy/http/head.h"

/* Whether the request has credentials of such a scheme. */
bool connection_auth_is_offered(const request_head_t *request);
/* Whether the response is the middle of such a handshake, whose next leg must come on the same connection. */
bool connection_auth_continues(const response_head_t *response);
/* Whether the response says that its connection is logged in, or is about to be, whatever the scheme was. */
bool connection_auth_is_shown(const response_head_t *response);
