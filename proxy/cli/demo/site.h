/* The demo's origin: a shop with a page for each thing that a cache must get right. It keeps no state. */
#pragma once

#include "proxy/exchange/exchange.h"

void site_handle(exchange_t *exchange);
