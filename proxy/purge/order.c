#include "proxy/purge/order.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/purge/expressions.h"
#include "proxy/rules/invalidation.h"
#include "proxy/rules/key.h"
#include "proxy/rules/routing.h"
#include "store/purge/pattern.h"
#include "store/purge/url.h"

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

/* Adds it unless it is among the names from `first` on. */
static void add_distinct(purge_names_t *names, size_t first, arena_t *arena, slice_t name)
{
    for (size_t i = first; i < names->count; i++)
        if (slice_equal(names->items[i], name))
            return;
    add_name(names, arena, name);
}

static slice_t respell(slice_t target, url_spelling_t spelling, arena_t *arena)
{
    if (purge_key_is_plain(target) && (spelling == SPELLING_NORMAL || !memchr(target.data, '%', target.size)))
        return target;
    char *spelled = arena_alloc(arena, URL_SPELLING_GROWTH * target.size);
    return (slice_t){spelled, (size_t)(purge_url_put(spelled, target, spelling) - spelled)};
}

static slice_t without_dot_segments(slice_t target, arena_t *arena)
{
    slice_t path = rules_target_path(target);
    if (!memmem(path.data, path.size, "/.", 2))
        return target;
    return arena_join(arena, rules_remove_dot_segments(path, arena), slice_after(target, path.size));
}

/* Any one spelling covers all the others here. A node of the first release compares bytes, so it is told the usual
 * ones; and it needs a prefix for the keys that go on after a newline. */
static void add_key(purge_order_t *order, bool secure, slice_t host, slice_t target)
{
    arena_t *arena = order->arena;
    const conf_route_t *route = rules_route_of_url(order->conf, &(url_t){secure, host, target}, arena);
    slice_t normal = without_dot_segments(respell(target, SPELLING_NORMAL, arena), arena);
    const slice_t spellings[] = {target, normal, respell(normal, SPELLING_LOWER, arena)};
    size_t first = order->keys.count;
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        slice_t keyed = route ? rules_strip_query(spellings[i], route, arena) : spellings[i];
        add_distinct(&order->keys, first, arena, rules_url(secure, host, keyed, arena));
    }
    if (!route || route->key.headers.count || route->key.cookies.count || order->conf->trusted_proxies.count)
        for (size_t i = first; i < order->keys.count; i++)
            add_name(&order->prefixes, arena, arena_join(arena, order->keys.items[i], SLICE("\n")));

    /* Without a query, and with no parameters that this purge stands for too, the URL is its key under any rules. */
    if (!memchr(target.data, '?', target.size) && !(route && rules_changes_query(route)))
        return;
    /* A parameter whose name a client has escaped is not dropped from the key. */
    slice_t url = rules_url(secure, host, normal, arena);
    add_distinct(&order->keys, first, arena, url);
    char *name = arena_alloc(arena, url.size + PURGE_OTHER_RULES_ROOM);
    char *end = purge_other_rules_put(name, url, route ? rules_key_id(route) : UINT32_MAX);
    add_name(&order->keys, arena, (slice_t){name, (size_t)(end - name)});
}

static void add_prefix(purge_order_t *order, bool secure, slice_t host, slice_t start)
{
    arena_t *arena = order->arena;
    const slice_t spellings[] = {start, respell(start, SPELLING_NORMAL, arena), respell(start, SPELLING_LOWER, arena)};
    size_t first = order->prefixes.count;
    for (size_t i = 0; i < COUNT_OF(spellings); i++)
        add_distinct(&order->prefixes, first, arena, rules_url(secure, host, spellings[i], arena));
}

/* A purge that comes as http and names port 443 means the site whose keys have no port. */
static void add_under_both_schemes(purge_order_t *order, const url_t *url,
                                   void (*add)(purge_order_t *order, bool secure, slice_t host, slice_t target))
{
    slice_t other_host;
    if (!rules_normalise_host(url->host, !url->secure, order->arena, &other_host))
        other_host = url->host;
    add(order, false, other_host, url->target);
    add(order, true, other_host, url->target);
    if (other_host.size != url->host.size)
        add(order, url->secure, url->host, url->target);
}

void purge_add_url(purge_order_t *order, const url_t *url)
{
    add_under_both_schemes(order, url, add_key);
}

void purge_add_prefix(purge_order_t *order, const url_t *prefix)
{
    add_under_both_schemes(order, prefix, add_prefix);
}

void purge_add_tag(purge_order_t *order, slice_t tag)
{
    add_name(&order->tags, order->arena, tag);
    if (!memchr(tag.data, '%', tag.size))
        return;
    char *bytes = arena_alloc(order->arena, tag.size);
    size_t size = 0;
    for (size_t i = 0; i < tag.size; i++) {
        int byte = text_escaped_byte(slice_after(tag, i));
        bytes[size++] = (char)(byte > INT8_MAX ? byte : tag.data[i]);
        i += byte > INT8_MAX ? 2 : 0;
    }
    if (size < tag.size)
        add_name(&order->tags, order->arena, (slice_t){bytes, size});
}

static bool is_on_urls_alone(const purge_pattern_terms_t *terms)
{
    return expression_matches_any_text(terms->field) && expression_matches_any_text(terms->tags);
}

bool purge_pattern_covers_all(const purge_pattern_terms_t *terms)
{
    return expression_matches_any_text(terms->host) && expression_matches_any_target(terms->target) &&
           is_on_urls_alone(terms);
}

/* Fails unless the pattern names whole hosts, and one target or the start of one. */
static bool add_as_names(purge_order_t *order, const purge_pattern_terms_t *terms)
{
    slice_t rest = expression_matches_any_target(terms->target) ? SLICE("^/") : terms->target;
    slice_t hosts = expression_whole_names(terms->host, order->arena);
    if (hosts.size == 0 || !is_on_urls_alone(terms) || !syntax_skip(&rest, SLICE("^")))
        return false;
    url_t url = {.target = expression_take_literal(&rest, order->arena)};
    bool is_whole = slice_equal(rest, SLICE("$"));
    if (!slice_starts_with(url.target, SLICE("/")) || memchr(url.target.data, '.', url.target.size) ||
        !(is_whole || rest.size == 0 || slice_equal(rest, SLICE(".*"))))
        return false;
    for (slice_t host; varint_take_slice(&hosts, &host);) {
        if (!rules_normalise_host(host, url.secure, order->arena, &url.host))
            return false;
        (is_whole ? purge_add_url : purge_add_prefix)(order, &url);
    }
    return true;
}

const char *purge_add_pattern(purge_order_t *order, const purge_pattern_terms_t *terms)
{
    bool covers_all = purge_pattern_covers_all(terms);
    order->all |= covers_all;
    if (covers_all || add_as_names(order, terms))
        return NULL;
    /* The cheapest come first. */
    const struct {
        slice_t on, expression;
    } conditions[] = {{PURGE_ON_HOST, terms->host},
                      {PURGE_ON_TARGET, terms->target},
                      {terms->field_name, terms->field},
                      {PURGE_ON_TAGS, terms->tags}};
    builder_t pattern = {.arena = order->arena};
    for (size_t i = 0; i < COUNT_OF(conditions); i++) {
        slice_t expression = conditions[i].expression;
        char fault[PURGE_EXPRESSION_FAULT_SIZE];
        if (expression_matches_any_text(expression))
            continue;
        if (!purge_expression_is_valid(expression, fault))
            return arena_printf(order->arena, "\"%.*s\" is not a usable regular expression: %s.",
                                SLICE_QUOTED(expression), fault)
                .data;
        builder_add_counted(&pattern, conditions[i].on);
        builder_add_counted(&pattern, expression);
    }
    add_name(&order->patterns, order->arena, builder_slice(&pattern));
    return NULL;
}

purge_serial_t purge_carry_out(const purge_worker_t *worker, const purge_order_t *order)
{
    purge_t purge = {.keys = order->keys.items,
                     .key_count = order->keys.count,
                     .prefixes = order->prefixes.items,
                     .prefix_count = order->prefixes.count,
                     .tags = order->tags.items,
                     .tag_count = order->tags.count,
                     .patterns = order->patterns.items,
                     .pattern_count = order->patterns.count,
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
    for (slice_t tag; varint_take_slice(&invalidation.tags, &tag);)
        add_name(&order.tags, arena, tag);
    if (order.keys.count == 0 && order.tags.count == 0)
        return 0;
    stats_count(worker->stats, COUNTER_INVALIDATIONS);
    return purge_carry_out(worker, &order);
}
