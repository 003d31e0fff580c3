#include "proxy/purge/order.h"

#include "proxy/base/memory.h"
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

void purge_add_tags(purge_order_t *order, slice_t run)
{
    for (slice_t tag; varint_take_slice(&run, &tag);)
        purge_add_tag(order, tag);
}

purge_serial_t purge_carry_out(const purge_worker_t *worker, const purge_order_t *order)
{
    purge_t purge = {.keys = order->keys.items,
                     .key_count = order->keys.count,
                     .prefixes = order->prefixes.items,
                     .prefix_count = order->prefixes.count,
                     .tags = order->tags.items,
                     .tag_count = order->tags.count,
                     .all = order->all,
                     .soft = order->soft};
    return purger_apply(worker->purger, worker->store, &purge, loop_now(worker->loop));
}

purge_serial_t purge_invalidate(const purge_worker_t *worker, const conf_t *conf, const request_head_t *request,
                                const response_head_t *response, arena_t *arena)
{
    invalidation_t invalidation = rules_invalidation(request, response, arena);
    purge_order_t order = {.conf = conf, .arena = arena};
    for (size_t i = 0; i < invalidation.target_count; i++)
        add_key(&order, request->secure, request->host, invalidation.targets[i]);
    purge_add_tags(&order, invalidation.tags);
    if (order.keys.count == 0 && order.tags.count == 0)
        return 0;
    stats_count(worker->stats, COUNTER_INVALIDATIONS);
    return purge_carry_out(worker, &order);
}
