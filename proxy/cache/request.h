/* The handler of the public listeners: takes a request to its route, and answers it from the cache or the origin. */
#pragma once

#include "proxy/exchange/exchange.h"

void flow_handle(exchange_t *exchange, void *context);

/* A hit uses its entry without counting a reference, since most are sent within the turn that found them. This retains
 * the entries of those that were not. Call it before the worker leaves the store's read section. */
void flow_retain_borrowed(worker_t *worker);
