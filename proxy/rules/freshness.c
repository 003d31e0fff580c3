#include "proxy/rules/freshness.h"

#include "proxy/base/memory.h"
#include "proxy/rules/directives.h"

nanos_t rules_from_receipt(nanos_t initial_age, nanos_t time)
{
    return time ? MIN(initial_age + MIN(time, FRESHNESS_MAX), FRESHNESS_MAX) : 0;
}

/* Next.js allows a year of stale-while-revalidate, which would show a page from long before the last deploy. */
void rules_cap_freshness(freshness_t *freshness, const conf_route_t *route)
{
    freshness->lifetime = MIN(freshness->lifetime, rules_from_receipt(freshness->initial_age, route->ttl.max));
    freshness->stale_while_revalidate =
        MIN(freshness->stale_while_revalidate, MAX(route->ttl.max, route->stale_while_revalidate));
}

static bool suits(const freshness_t *freshness, const request_head_t *request, bool authorised)
{
    if (freshness->flags & FRESHNESS_HEURISTIC)
        return !authorised && !fields_has(&request->fields, FIELD_COOKIE);
    return !authorised || freshness->flags & FRESHNESS_FOR_AUTHORISED;
}

static use_t use_by_age(const freshness_t *freshness, nanos_t age)
{
    if (age < freshness->lifetime)
        return USE_FRESH;
    return age < freshness->lifetime + freshness->stale_while_revalidate ? USE_STALE_WHILE_REVALIDATE : USE_VALIDATE;
}

/* RFC 9111, sections 5.2.1 and 5.4. */
static use_t use_as_client_asks(const freshness_t *freshness, nanos_t age, const fields_t *fields)
{
    if (!fields_has(fields, FIELD_CACHE_CONTROL))
        return fields_lists(fields, FIELD_PRAGMA, SLICE("no-cache")) ? USE_VALIDATE : use_by_age(freshness, age);

    directives_t asked = directives_of_cache_control(fields);
    bool limits_age = directives_have(&asked, DIRECTIVE_MAX_AGE);
    nanos_t staleness = age - freshness->lifetime;
    if (directives_have(&asked, DIRECTIVE_NO_CACHE) || (limits_age && age >= asked.times[DIRECTIVE_MAX_AGE]) ||
        (directives_have(&asked, DIRECTIVE_MIN_FRESH) && -staleness <= asked.times[DIRECTIVE_MIN_FRESH]))
        return USE_VALIDATE;
    if (staleness < 0)
        return USE_FRESH;
    if (directives_have(&asked, DIRECTIVE_MAX_STALE)) {
        bool accepted = staleness <= asked.times[DIRECTIVE_MAX_STALE] && !(freshness->flags & FRESHNESS_NEVER_STALE);
        return accepted ? USE_STALE_WHILE_REVALIDATE : USE_VALIDATE;
    }
    return limits_age ? USE_VALIDATE : use_by_age(freshness, age);
}

use_t rules_use(const freshness_t *freshness, nanos_t age, const request_head_t *request, const conf_route_t *route,
                bool authorised)
{
    if (!suits(freshness, request, authorised))
        return USE_NEVER;
    if (freshness->flags & FRESHNESS_ALWAYS_VALIDATE)
        return USE_VALIDATE;
    if (route->client_cache_control)
        return use_as_client_asks(freshness, age, &request->fields);
    /* A lifetime that crema has guessed gives way to a client that wants something fresher, as apt does. */
    if (freshness->flags & FRESHNESS_HEURISTIC && use_as_client_asks(freshness, age, &request->fields) == USE_VALIDATE)
        return USE_VALIDATE;
    return use_by_age(freshness, age);
}

static nanos_t servable_until(const freshness_t *freshness)
{
    return freshness->lifetime + MAX(freshness->stale_while_revalidate, freshness->stale_if_error);
}

bool rules_usable_on_error(const freshness_t *freshness, nanos_t age, const request_head_t *request, bool authorised)
{
    return suits(freshness, request, authorised) && !(freshness->flags & FRESHNESS_ALWAYS_VALIDATE) &&
           age < servable_until(freshness);
}

bool rules_status_is_error(unsigned status)
{
    return status == 500 || status == 502 || status == 503 || status == 504;
}

bool rules_only_if_cached(const request_head_t *request)
{
    return fields_lists(&request->fields, FIELD_CACHE_CONTROL, SLICE("only-if-cached"));
}

nanos_t rules_useful_until(const freshness_t *freshness, nanos_t keep)
{
    nanos_t kept = freshness->flags & FRESHNESS_HAS_VALIDATOR ? MIN(keep, FRESHNESS_MAX) : 0;
    return MAX(servable_until(freshness), freshness->lifetime + kept);
}
