/* Answers requests to purge. The answer waits until the purge is settled, as purger.h describes. */
#pragma once

#include "proxy/exchange/exchange.h"
#include "proxy/purge/order.h"

/* Answers PURGE, PURGEKEYS or BAN on a public listener. */
void purge_handle_method(const purge_worker_t *worker, exchange_t *exchange);
/* Carries out the order, and answers the exchange in JSON. */
void purge_and_answer(const purge_worker_t *worker, exchange_t *exchange, const purge_order_t *order);
