#include "proxy/cache/local.h"

#include "proxy/cache/rate_limit.h"
#include "proxy/rules/route.h"
#include "proxy/rules/template.h"

static void reply(exchange_t *exchange, unsigned status, const conf_page_t *page)
{
    bool has_content = page && page->size && status_allows_body(status);
    exchange_reply(exchange, status, has_content ? slice_of(page->type) : SLICE(""),
                   has_content ? (slice_t){page->body, page->size} : SLICE(""));
    if (!has_content)
        fields_remove(&exchange->response.fields, FIELD_CONTENT_TYPE);
}

void local_answer(exchange_t *exchange, route_match_t match, const address_t *client)
{
    const conf_route_t *route = match.route;
    arena_t *arena = &exchange->arena;
    fields_t *fields = &exchange->response.fields;
    bool redirects = route->action == CONF_ACTION_REDIRECT;
    exchange->route = route;
    slice_t location = SLICE("");
    if (redirects && !template_redirect(route, &exchange->request, match.path, arena, &location)) {
        exchange_refuse(exchange, 400, TEMPLATE_REFUSAL);
        return;
    }
    rate_charge_t charge = rate_limit_charge(route, client);
    if (route->rate_limit.counts == CONF_COUNTS_ALL && !rate_limit_admits(exchange, &charge))
        return;

    exchange->outcome = OUTCOME_LOCAL;
    exchange->is_routes_answer = true;
    reply(exchange, redirects ? route->redirect.status : route->respond.status, redirects ? NULL : &route->respond);
    if (redirects)
        fields_add(fields, arena, FIELD_LOCATION, location);
    fields_add(fields, arena, FIELD_CACHE_STATUS,
               redirects ? SLICE("crema; detail=redirect") : SLICE("crema; detail=respond"));
    rules_edit_fields(fields, &route->response_headers, arena);
    /* A header may have led here, and a cache downstream must not give this to those who sent none. */
    if (match.ambiguous) {
        fields_remove(fields, FIELD_CACHE_CONTROL);
        fields_add(fields, arena, FIELD_CACHE_CONTROL, SLICE("no-store"));
    }
}
