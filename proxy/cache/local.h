/* The routes that crema answers itself: `respond` and `redirect`. */
#pragma once

#include "proxy/exchange/exchange.h"
#include "proxy/rules/routing.h"

void local_answer(exchange_t *exchange, route_match_t match, const address_t *client);
