#include "proxy/cache/request.h"

#include "proxy/base/text.h"
#include "proxy/cache/request_ctx.h"
#include "proxy/purge/dialects.h"
#include "proxy/purge/order.h"
#include "proxy/rules/forwarded.h"
#include "proxy/rules/route.h"

void flow_retain_borrowed(worker_t *worker)
{
    for (list_t *link; (link = list_pop(&worker->borrowers));)
        entry_retain(container_of(link, visit_t, borrow_link)->entry);
}

static void on_detach(exchange_t *exchange)
{
    visit_t *visit = exchange->handler_state;
    follow_stop(visit);
    if (list_is_linked(&visit->borrow_link))
        list_remove(&visit->borrow_link);
    else
        entry_release(exchange->worker->shared->store, &visit->entry);
}

/* RFC 9110, section 7.6.2. Returns whether the request may go further. */
static bool count_hop(exchange_t *exchange)
{
    request_head_t *request = &exchange->request;
    uint64_t hops;
    if ((request->method != METHOD_OPTIONS && request->method != METHOD_TRACE) ||
        !text_to_number(fields_value(&request->fields, FIELD_MAX_FORWARDS), &hops))
        return true;
    if (hops == 0) {
        exchange_refuse(exchange, request->method == METHOD_OPTIONS ? 200 : 405, "Max-Forwards ends the request here.");
        return false;
    }
    fields_remove(&request->fields, FIELD_MAX_FORWARDS);
    fields_add(&request->fields, &exchange->arena, FIELD_MAX_FORWARDS, arena_number(&exchange->arena, hops - 1));
    return true;
}

static miss_reason_t bypass_of(const exchange_t *exchange, route_match_t match)
{
    if (match.ambiguous)
        return MISS_AMBIGUOUS_PATH;
    if (exchange->upgrade.size)
        return MISS_UPGRADE;
    miss_reason_t miss_reason = rules_bypass(&exchange->request, match.route);
    return !miss_reason && exchange->upload && exchange->upload->length != 0 ? MISS_REQUEST_BODY : miss_reason;
}

static void start_visit(exchange_t *exchange, route_match_t match, slice_t forwarding, bool accepts_trailers)
{
    request_head_t *request = &exchange->request;
    visit_t *visit = arena_alloc(&exchange->arena, sizeof *visit);
    *visit = (visit_t){.plan = {.exchange = exchange,
                                .authorised = fields_has(&request->fields, FIELD_AUTHORIZATION),
                                .accepts_trailers = accepts_trailers,
                                .bypass = bypass_of(exchange, match)}};
    exchange->route = match.route;
    exchange->handler_state = visit;
    exchange->on_detach = on_detach;
    rules_edit_fields(&request->fields, &match.route->request_headers, &exchange->arena);
    visit->plan.key = rules_key(request, match.route, forwarding, &exchange->arena);
    if (!visit->plan.bypass) {
        lookup_run(visit);
        return;
    }
    visit->status.forward = visit->plan.bypass == MISS_METHOD ? FORWARD_METHOD : FORWARD_BYPASS;
    visit->plan.ticket = store_ticket(exchange->worker->shared->store);
    follow_alone(visit);
}

void flow_handle(exchange_t *exchange, void *context)
{
    (void)context;
    request_head_t *request = &exchange->request;
    const conf_t *conf = exchange_conf(exchange);
    const remote_t *remote = exchange->remote;
    if (fields_has(&request->fields, FIELD_VIA) &&
        rules_is_loop(request, slice_of(exchange->worker->shared->pseudonym))) {
        exchange_refuse(exchange, 508, "This request has been through this proxy already: an origin leads back to it.");
        return;
    }
    bool accepts_trailers = fields_lists(&request->fields, FIELD_TE, SLICE("trailers"));
    peer_t peer = {{remote->text, remote->text_size},
                   conf_ranges_contain(&conf->trusted_proxies, &remote->address.any)};
    slice_t forwarding = rules_forward(request, &peer, &exchange->arena);
    if (rules_is_purge(request)) {
        purge_handle_method(exchange);
        return;
    }
    route_match_t match = rules_route(conf, request->secure, request->host, request->target, &exchange->arena);
    if (!match.route)
        exchange_refuse(exchange, 404, "No route matches this host and path.");
    else if (count_hop(exchange))
        start_visit(exchange, match, forwarding, accepts_trailers);
}
