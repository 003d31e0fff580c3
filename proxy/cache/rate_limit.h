/* A route's `rate_limit`. The budgets belong to the process and go by its zone or name, so a reload keeps them. */
#pragma once

#include "proxy/exchange/exchange.h"

/* The budget from which a request is still to be paid. A zeroed one owes nothing. */
typedef struct {
    uint64_t key;
} rate_charge_t;

rate_charge_t rate_limit_charge(const conf_route_t *route, const address_t *client);
/* Pays the charge, once however often it is called. Returns false if the client's budget is spent, and has then
 * answered with 429. The exchange must have its route. */
bool rate_limit_admits(exchange_t *exchange, rate_charge_t *charge);
