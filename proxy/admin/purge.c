/* POST /purge. The whole request is read into an order before any of it is carried out. */
#include "proxy/purge/order.h"

#include "proxy/admin/routes.h"
#include "proxy/base/memory.h"
#include "proxy/rules/tags.h"

#define KNOWN_KEYS "urls, prefixes, tags, all and soft"

typedef bool (*add_name_t)(exchange_t *exchange, purge_order_t *order, slice_t name);

static bool add_url(exchange_t *exchange, purge_order_t *order, slice_t text)
{
    url_t url;
    if (!admin_split_url(exchange, text, &url))
        return false;
    purge_add_url(order, &url);
    return true;
}

static bool add_prefix(exchange_t *exchange, purge_order_t *order, slice_t text)
{
    url_t url;
    if (!admin_split_url(exchange, text, &url))
        return false;
    purge_add_prefix(order, &url);
    return true;
}

static bool add_tag(exchange_t *exchange, purge_order_t *order, slice_t tag)
{
    if (tag.size == 0 || rules_tag_is_scoped(tag))
        return json_refuse(exchange, 400, "A tag may not be empty or begin with a control character.");
    purge_add_tag(order, tag);
    return true;
}

static bool read_list(exchange_t *exchange, purge_order_t *order, const char *key, const json_t *list, add_name_t add)
{
    if (!json_is_array(list))
        return json_refuse(exchange, 400, "\"%s\" must be an array of strings.", key);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        if (!json_is_string(item))
            return json_refuse(exchange, 400, "Item %zu of \"%s\" is not a string.", i + 1, key);
        if (!add(exchange, order, arena_copy(&exchange->arena, json_slice(item))))
            return false;
    }
    return true;
}

static bool read_member(exchange_t *exchange, purge_order_t *order, const char *key, const json_t *value)
{
    static const struct {
        const char *key;
        add_name_t add;
    } lists[] = {{"urls", add_url}, {"prefixes", add_prefix}, {"tags", add_tag}};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        if (strcmp(key, lists[i].key) == 0)
            return read_list(exchange, order, key, value, lists[i].add);
    bool *flag = strcmp(key, "all") == 0 ? &order->all : strcmp(key, "soft") == 0 ? &order->soft : NULL;
    if (!flag)
        return json_refuse(exchange, 400, "The key \"%.200s\" is unknown. The keys are " KNOWN_KEYS ".", key);
    *flag = json_is_true(value);
    return json_is_boolean(value) || json_refuse(exchange, 400, "\"%s\" must be true or false.", key);
}

static bool read_order(exchange_t *exchange, purge_order_t *order, json_t *document)
{
    if (!json_is_object(document))
        return json_refuse(exchange, 400, "The body must be a JSON object with any of " KNOWN_KEYS ".");
    for (void *member = json_object_iter(document); member; member = json_object_iter_next(document, member))
        if (!read_member(exchange, order, json_object_iter_key(member), json_object_iter_value(member)))
            return false;
    return order->all || order->keys.count || order->prefixes.count || order->tags.count ||
           json_refuse(exchange, 400,
                       "The request names nothing to purge. Give urls, prefixes, tags or \"all\": true.");
}

void admin_purge(const admin_request_t *request)
{
    exchange_t *exchange = request->exchange;
    static const slice_t byte_order_mark = SLICE_INIT("\xef\xbb\xbf");
    slice_t body = request->body.size ? request->body : SLICE("{}");
    if (slice_starts_with(body, byte_order_mark))
        body = slice_after(body, byte_order_mark.size);
    json_error_t error;
    json_t *document = json_loadb(body.data, body.size, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &error);
    purge_order_t order = {.conf = exchange_conf(exchange), .arena = &exchange->arena};
    if (!document)
        json_refuse(exchange, 400, "The body is not valid JSON: %s, at line %d, column %d.", error.text, error.line,
                    error.column);
    else if (read_order(exchange, &order, document))
        purge_and_answer(exchange, &order);
    json_decref(document);
}
