/* The handler of the public listeners: takes a request to its route, and answers it from the cache or the origin. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/exchange/exchange.h"
#include "proxy/origin/origin.h"

/* `origins` is the worker's client for the origins of the exchange's configuration. */
void cache_handle(cache_worker_t *worker, origin_client_t *origins, exchange_t *exchange);
/* The route that `cache_handle` will give the request, or NULL. It leaves the request as it is. */
const conf_route_t *cache_find_route(exchange_t *exchange);
