/* Reads the head of an HTTP/1 request. libh2o's parser splits it; what is refused here is whatever two servers in a row
 * might read differently (RFC 9112, section 11.2). */
#pragma once

#include "proxy/front/client.h"

typedef struct {
    exchange_t *exchange; /* answered with an error already, if the head was not acceptable */
    bool keep_alive;
} http1_request_t;

/* Takes a head off `input` and makes an exchange of it, or returns false if more input is needed. `seen` is the size of
 * the input when that last happened, or 0. */
bool http1_request_take(client_t *client, slice_t *input, size_t seen, http1_request_t *request);
