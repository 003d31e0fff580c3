#include "proxy/cache/fetch_plan.h"

#include "proxy/cache/stored.h"
#include "proxy/http/connection_auth.h"
#include "proxy/rules/conditional.h"
#include "proxy/rules/forwarded.h"

void fetch_plan_init(fetch_plan_t *plan, request_head_t *request, route_match_t match, slice_t forwarding,
                     arena_t *arena)
{
    const conf_route_t *route = match.route;
    plan->request = request;
    plan->route = route;
    plan->rules_id = rules_key_id(route);
    plan->authorised = fields_has(&request->fields, FIELD_AUTHORIZATION);
    plan->bypass = match.ambiguous ? MISS_AMBIGUOUS_PATH : rules_bypass(request, route);
    rules_edit_fields(&request->fields, &route->request_headers, arena);
    if (!plan->bypass && connection_auth_is_offered(request))
        plan->bypass = MISS_CONNECTION_AUTH;
    if (forwarding.size)
        forwarding = rules_forwarding_after_edits(forwarding, &route->request_headers, arena);
    plan->key = rules_key(request, route, forwarding, arena);
    /* The origin must see the parameters that were signed, and what it sees must be in the key. */
    if (!plan->bypass && plan->key.target.size != request->target.size && rules_is_signed(request))
        plan->bypass = MISS_AUTHORIZATION;
}

fetch_plan_t fetch_plan_copy(const fetch_plan_t *plan, const request_head_t *request, arena_t *arena)
{
    fetch_plan_t copy = *plan;
    copy.request = request;
    copy.key = (cache_key_t){arena_copy(arena, plan->key.bytes), plan->key.url_size, request->target};
    copy.group = arena_copy(arena, plan->group);
    return copy;
}
