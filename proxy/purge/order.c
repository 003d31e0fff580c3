#include "proxy/purge/order.h"

#include "proxy/base/memory.h"
#include "proxy/purge/dialects.h"
#include "proxy/rules/invalidation.h"
#include "proxy/rules/key.h"
#include "proxy/rules/route.h"
#include "store/base/varint.h"

static void add_name(purge_names_t *names, arena_t *arena, slice_t name)
{
    if (names->count == names->capacity) {
        names->capacity = MAX(2 * names->capacity, 4);
        slice_t *items = arena_alloc(arena, names->capacity * sizeof *items);
        if (names->count)
            memcpy(items, names->items, names->count * sizeof *items);
        names->items = items;
    }
    names->items[names->count++] = name;
}

/* Keys that hold more than the URL begin with it and a newline. A purge by prefix costs a sweep of the cache, so that
 * is added only where such keys can be made. */
static void add_key(purge_order_t *order, bool secure, slice_t host, slice_t target)
{
    arena_t *arena = order->arena;
    const conf_route_t *route = rules_route(order->conf, secure, host, target, arena).route;
    slice_t url = rules_url(secure, host, route ? rules_strip_query(target, route, arena) : target, arena);
    add_name(&order->keys, arena, url);
    if (!route || route->key.headers.count || route->key.cookies.count || order->conf->trusted_proxies.count)
        add_name(&order->prefixes, arena, arena_join(arena, url, SLICE("\n")));
}

void purge_add_url(purge_order_t *order, const url_t *url)
{
    add_key(order, false, url->host, url->target);
    add_key(order, true, url->host, url->target);
}

void purge_add_prefix(purge_order_t *order, const url_t *prefix)
{
    add_name(&order->prefixes, order->arena, rules_url(false, prefix->host, prefix->target, order->arena));
    add_name(&order->prefixes, order->arena, rules_url(true, prefix->host, prefix->target, order->arena));
}

void purge_add_tag(purge_order_t *order, slice_t tag)
{
    add_name(&order->tags, order->arena, tag);
}

static void add_tags(purge_order_t *order, slice_t run)
{
    for (slice_t tag; varint_take_slice(&run, &tag);)
        purge_add_tag(order, tag);
}

static purge_serial_t carry_out(worker_t *worker, const purge_order_t *order)
{
    purge_t purge = {.keys = order->keys.items,
                     .key_count = order->keys.count,
                     .prefixes = order->prefixes.items,
                     .prefix_count = order->prefixes.count,
                     .tags = order->tags.items,
                     .tag_count = order->tags.count,
                     .all = order->all,
                     .soft = order->soft};
    return purger_apply(worker->shared->purger, worker_store(worker), &purge, loop_now(worker->loop));
}

purge_serial_t purge_invalidate(worker_t *worker, const conf_t *conf, const request_head_t *request,
                                const response_head_t *response, arena_t *arena)
{
    invalidation_t invalidation = rules_invalidation(request, response, arena);
    purge_order_t order = {.conf = conf, .arena = arena};
    for (size_t i = 0; i < invalidation.target_count; i++)
        add_key(&order, request->secure, request->host, invalidation.targets[i]);
    add_tags(&order, invalidation.tags);
    if (order.keys.count == 0 && order.tags.count == 0)
        return 0;
    counter_add(&worker->stats.counters[COUNTER_INVALIDATIONS], 1);
    return carry_out(worker, &order);
}

typedef struct {
    exchange_t *exchange;
    purge_wait_t wait;
    task_t check;
    loop_timer_t impatience;
    bool soft;
} acknowledgement_t;

/* How long an answer waits for a Redis that is connected but slow. */
#define FLEET_PATIENCE (500 * MILLISECOND)

#define NOT_REACHED "Purged on this node, but it has not reached the other nodes yet. "
#define PROPAGATED(propagated, message) ", \"propagated\": " #propagated ", \"message\": \"" message "\""

static void acknowledge(const acknowledgement_t *acknowledgement, purge_progress_t progress)
{
    static const char *const members[] = {
        [PROPAGATION_NONE] = "",
        [PROPAGATION_SENT] = PROPAGATED(true, "Purged on this node, and sent to the others."),
        [PROPAGATION_SENDING] = PROPAGATED(false, NOT_REACHED "Redis is slow to answer."),
        [PROPAGATION_QUEUED] = PROPAGATED(false, NOT_REACHED "It will be sent when Redis is back."),
    };
    exchange_t *exchange = acknowledgement->exchange;
    slice_t body = progress.is_at_risk
                       ? SLICE("{\"error\": \"Purged for now, but a restart could undo it: the snapshot can be neither "
                               "written nor removed.\"}\n")
                       : arena_printf(&exchange->arena, "{\"purged\": true, \"soft\": %s%s}\n",
                                      acknowledgement->soft ? "true" : "false", members[progress.propagation]);
    exchange_reply(exchange, progress.is_at_risk ? 500 : 200, SLICE("application/json"), body);
    if (exchange->remote->is_public)
        fields_add(&exchange->response.fields, &exchange->arena, FIELD_CACHE_STATUS, SLICE("crema; detail=purged"));
}

static void acknowledge_when_settled(task_t *task)
{
    acknowledgement_t *acknowledgement = container_of(task, acknowledgement_t, check);
    exchange_t *exchange = acknowledgement->exchange;
    if (exchange->responded)
        return;
    purge_progress_t progress = purger_check(exchange->worker->shared->purger, &acknowledgement->wait);
    if (progress.is_settled)
        acknowledge(acknowledgement, progress);
}

static void stop_awaiting_fleet(loop_timer_t *timer)
{
    acknowledgement_t *acknowledgement = container_of(timer, acknowledgement_t, impatience);
    acknowledgement->wait.awaits_fleet = false;
    acknowledge_when_settled(&acknowledgement->check);
}

static void on_detach(exchange_t *exchange)
{
    acknowledgement_t *acknowledgement = exchange->handler_state;
    purger_abandon(exchange->worker->shared->purger, &acknowledgement->wait);
    loop_cancel(exchange->worker->loop, &acknowledgement->check);
    timer_clear(exchange->worker->loop, &acknowledgement->impatience);
}

void purge_and_answer(exchange_t *exchange, const purge_order_t *order)
{
    worker_t *worker = exchange->worker;
    counter_add(&worker->stats.counters[COUNTER_PURGES], 1);
    acknowledgement_t *acknowledgement = arena_alloc(&exchange->arena, sizeof *acknowledgement);
    *acknowledgement = (acknowledgement_t){.exchange = exchange,
                                           .wait = {.loop = worker->loop,
                                                    .on_settled = &acknowledgement->check,
                                                    .serial = carry_out(worker, order),
                                                    .awaits_fleet = true},
                                           .impatience.fire = stop_awaiting_fleet,
                                           .check.run = acknowledge_when_settled,
                                           .soft = order->soft};
    exchange->handler_state = acknowledgement;
    exchange->on_detach = on_detach;
    acknowledge_when_settled(&acknowledgement->check);
    if (!exchange->responded)
        timer_set(worker->loop, &acknowledgement->impatience, FLEET_PATIENCE);
}

void purge_handle_method(exchange_t *exchange)
{
    const conf_t *conf = exchange_conf(exchange);
    if (!conf_ranges_contain(&conf->purge.allow, &exchange->remote->address.any)) {
        exchange_refuse(exchange, 403, "This address is not in purge.allow.");
        return;
    }
    purge_request_t request = rules_parse_purge(&exchange->request, &exchange->arena);
    if (request.kind == PURGE_INVALID) {
        exchange_refuse(exchange, 400, request.error);
        return;
    }
    purge_order_t order = {
        .conf = conf, .arena = &exchange->arena, .all = request.kind == PURGE_ALL, .soft = request.soft};
    url_t url = {exchange->request.secure, exchange->request.host, request.target};
    if (request.kind == PURGE_URL)
        purge_add_url(&order, &url);
    else if (request.kind == PURGE_PREFIX)
        purge_add_prefix(&order, &url);
    else if (request.kind == PURGE_TAGS)
        add_tags(&order, request.tags);
    purge_and_answer(exchange, &order);
}
