/* The HTTP/2 phase of a client's connection, through nghttp2. */
#pragma once

#include "proxy/front/client.h"

/* May close the client. */
void http2_start(client_t *client);
