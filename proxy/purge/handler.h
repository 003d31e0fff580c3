/* Answers requests to purge. The answer waits until the purge is settled, as purger.h describes. */
#pragma once

#include "proxy/exchange/exchange.h"
#include "proxy/purge/order.h"

/* Answers a request for which `purge_is_request` holds, on a public listener. `route` may be NULL. */
void purge_handle_method(const purge_worker_t *worker, exchange_t *exchange, const conf_route_t *route);
/* Answers a GET on a route with `purge_by_get`. Returns false, and does nothing, if it is no purge. */
bool purge_handle_get(const purge_worker_t *worker, exchange_t *exchange, const conf_route_t *route);
/* Most plug-ins ignore the answer, so whoever refuses a purge with 400 logs it too. */
void purge_log_refusal(const exchange_t *exchange, const char *why);
/* Carries out the order, and answers the exchange in JSON. */
void purge_and_answer(const purge_worker_t *worker, exchange_t *exchange, const purge_order_t *order);
