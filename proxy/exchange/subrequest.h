/* An exchange with no client, for a request that crema makes on its own account: today, a background refresh.
 *
 * A handler treats it as any other exchange. It is in none of the request counters and not in the access log. It does
 * not depend on the exchange that caused it, and frees itself once it has been answered. */
#pragma once

#include "proxy/exchange/exchange.h"

/* Repeats the parent's request, without its body, under the same configuration and route. Hand it to a handler. */
exchange_t *subrequest_create(const exchange_t *parent);
