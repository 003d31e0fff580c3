#include "proxy/cache/rate_limit.h"

#include <pthread.h>

#include "proxy/cache/rate_table.h"

static rate_table_t *budgets;

static void create_budgets(void)
{
    budgets = rate_table_create();
}

rate_charge_t rate_limit_charge(const conf_route_t *route, const address_t *client)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (!route->rate_limit.interval)
        return (rate_charge_t){0};
    pthread_once(&once, create_budgets);
    const char *zone = route->rate_limit.zone;
    return (rate_charge_t){rate_table_key(budgets, zone ? zone : route->name, client)};
}

static void refuse(exchange_t *exchange, nanos_t wait)
{
    arena_t *arena = &exchange->arena;
    exchange->outcome = OUTCOME_LOCAL;
    exchange->miss_reason = MISS_RATE_LIMIT;
    exchange_reply_text(exchange, 429, "This address has sent more requests than the route's rate_limit allows.");
    fields_t *fields = &exchange->response.fields;
    fields_add_named(fields, arena, SLICE("Retry-After"),
                     arena_number(arena, (uint64_t)((wait + SECOND - 1) / SECOND)));
    fields_add(fields, arena, FIELD_CACHE_STATUS,
               arena_join(arena, SLICE("crema; detail="), miss_reason_token(MISS_RATE_LIMIT)));
}

bool rate_limit_admits(exchange_t *exchange, rate_charge_t *charge)
{
    if (!charge->key)
        return true;
    nanos_t wait = rate_table_spend(budgets, charge->key, &exchange->route->rate_limit, loop_now(exchange->loop));
    charge->key = 0;
    if (wait)
        refuse(exchange, wait);
    return !wait;
}
