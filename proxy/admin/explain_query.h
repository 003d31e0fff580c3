/* The query of /explain, which describes a request: `url`, and perhaps `method`, `client` and any number of `header`.
 */
#pragma once

#include "proxy/exchange/exchange.h"

/* Fills `request` from the exchange's arena, or answers the exchange with an error and returns false. */
bool explain_query_read(exchange_t *exchange, slice_t query, request_head_t *request, address_t *client);
