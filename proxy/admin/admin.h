/* The handler of the admin listener. It runs on the service thread, and `server` is the `server_t`. */
#pragma once

#include "proxy/exchange/exchange.h"

void admin_handle(exchange_t *exchange, void *server);
