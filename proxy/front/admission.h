/* The checks that a request passes before any handler sees it, whichever version of HTTP brought it. Each answers the
 * exchange with an error if it returns false. */
#pragma once

#include "proxy/flow/exchange.h"

/* The most header fields in a request. */
enum { ADMISSION_MAX_FIELDS = 256 };

/* Checks the method, the target, the host, the declared length and Expect. Leaves the host in its one spelling. */
bool admit_head(exchange_t *exchange);
/* Adds bytes to the request's body, within the limits. An exchange that has been answered is left as it is. */
bool admit_body(exchange_t *exchange, slice_t bytes);
/* Answers with an error unless the exchange has been answered. Returns false. */
bool admit_refuse(exchange_t *exchange, unsigned status, const char *why);
