/* Input: the fields of a response, a form feed, and those of the request. Whatever they say, times stay in range,
 * what is stored is of some use, and private responses are not stored. */
#include "proxy/rules/storability.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

static bool in_range(nanos_t time)
{
    return time >= 0 && time <= FRESHNESS_MAX;
}

static void check_stored(const storability_t *storability, const exchange_facts_t *facts)
{
    const freshness_t *freshness = &storability->freshness;
    require(in_range(freshness->lifetime) && in_range(freshness->stale_while_revalidate) &&
            in_range(freshness->stale_if_error));
    require(!fields_has(&facts->response->fields, FIELD_SET_COOKIE));
    require(rules_use(freshness, storability->initial_age, facts->request, facts->route, facts->authorised) !=
            USE_NEVER);
    require(freshness->flags & FRESHNESS_HAS_VALIDATOR || storability->initial_age < rules_useful_until(freshness, 0));
    require(rules_use(freshness, freshness->lifetime, facts->request, facts->route, facts->authorised) != USE_FRESH);
    require(!rules_usable_on_error(freshness, rules_useful_until(freshness, 0), facts->request, false));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t input = fuzz_input(data, size);
    response_head_t response = {.status = 200, .fields = heads_fields(slice_split(&input, '\f'))};
    request_head_t *request = heads_get("");
    request->fields = heads_fields(input);
    conf_route_t *route = heads_route();
    route->client_cache_control = true;
    exchange_facts_t facts = {.request = request,
                              .response = &response,
                              .route = route,
                              .authorised = fields_has(&request->fields, FIELD_AUTHORIZATION),
                              .received_wall = NOW_WALL};

    storability_t storability = rules_storability(&facts, heads_arena());
    require(in_range(storability.initial_age));
    if (storability.miss_reason == MISS_NONE)
        check_stored(&storability, &facts);

    fields_remove(&response.fields, FIELD_CDN_CACHE_CONTROL);
    fields_remove(&response.fields, FIELD_SURROGATE_CONTROL);
    fields_add(&response.fields, heads_arena(), FIELD_CACHE_CONTROL, SLICE("private"));
    route->ttl.override = HOUR;
    require(rules_storability(&facts, heads_arena()).miss_reason != MISS_NONE);
    return heads_release(NULL);
}
