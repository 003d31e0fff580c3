/* The checks that a request passes before any handler sees it, whichever version of HTTP brought it. Each answers the
 * exchange with an error if it returns false. */
#pragma once

#include "proxy/exchange/exchange.h"

/* The most header fields in a request. */
enum { REQUEST_MAX_FIELDS = 256 };

/* Checks the method, the target, the host, the declared length and Expect. Leaves the host in its one spelling, and
 * the route known if there is a body or an Upgrade. */
bool request_check_head(exchange_t *exchange);
/* Adds bytes to the request's body, within the limits. */
bool request_add_body(exchange_t *exchange, slice_t bytes);
/* Answers with an error, and returns false. A response that has begun and not ended is cut instead, since its origin
 * may wait for ever for the rest of the request. */
bool request_reject(exchange_t *exchange, unsigned status, const char *why);
