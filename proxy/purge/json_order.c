#include "proxy/purge/json_order.h"

#include <ctype.h>

#include <jansson.h>

#include "proxy/base/memory.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/tags.h"
#include "store/base/varint.h"

#define KNOWN_KEYS "urls, prefixes, tags, patterns, all and soft"
#define fault(order, ...) arena_printf((order)->arena, __VA_ARGS__).data

/* Each function here returns NULL, or what is wrong. */
typedef const char *(*add_name_t)(purge_order_t *order, slice_t name);

static const char *add_url(purge_order_t *order, slice_t text)
{
    url_t url;
    if (!rules_split_url(text, order->arena, &url))
        return rules_url_fault(text, order->arena);
    purge_add_url(order, &url);
    return NULL;
}

static const char *add_prefix(purge_order_t *order, slice_t text)
{
    url_t url;
    if (!rules_split_url(text, order->arena, &url))
        return rules_url_fault(text, order->arena);
    purge_add_prefix(order, &url);
    return NULL;
}

static const char *add_tag(purge_order_t *order, slice_t tag)
{
    if (tag.size == 0 || rules_tag_is_scoped(tag))
        return "A tag may not be empty or begin with a control character.";
    purge_add_tag(order, tag);
    /* Tag headers are split on spaces and commas, so such a tag was stored as its words. */
    slice_t rest = tag;
    syntax_take_until(&rest, " \t,");
    if (rest.size == 0)
        return NULL;
    builder_t words = {.arena = order->arena};
    rules_add_tags(&words, tag);
    for (slice_t run = builder_slice(&words), word; varint_take_slice(&run, &word);)
        purge_add_tag(order, word);
    return NULL;
}

/* A path begins with a slash, and so with neither a scheme nor a name. */
static bool cannot_begin_a_path(slice_t expression)
{
    bool is_anchored = syntax_skip(&expression, SLICE("^"));
    if (is_anchored && expression.size > 1 && isalnum((unsigned char)expression.data[0]) &&
        !strchr("?*{", expression.data[1]) && !memchr(expression.data, '|', expression.size))
        return true;
    if (!syntax_skip(&expression, SLICE("http")))
        return false;
    syntax_skip(&expression, SLICE("s"));
    syntax_skip(&expression, SLICE("?"));
    return is_anchored || slice_starts_with(expression, SLICE(":")) || slice_starts_with(expression, SLICE("\\:"));
}

static const char *add_pattern(purge_order_t *order, slice_t expression)
{
    if (expression.size == 0)
        return "A pattern may not be empty. To purge everything, give \"all\": true.";
    if (cannot_begin_a_path(expression))
        return fault(order, "\"%.*s\" matches no path: a pattern sees only the path and query, as in ^/blog/.",
                     SLICE_QUOTED(expression));
    return purge_add_pattern(order, &(purge_pattern_terms_t){.target = expression});
}

static const char *read_list(purge_order_t *order, const char *key, const json_t *list, add_name_t add)
{
    if (!json_is_array(list))
        return fault(order, "\"%s\" must be an array of strings.", key);
    const char *error = NULL;
    for (size_t i = 0; i < json_array_size(list) && !error; i++) {
        const json_t *item = json_array_get(list, i);
        if (!json_is_string(item))
            return fault(order, "Item %zu of \"%s\" is not a string.", i + 1, key);
        error = add(order, arena_copy(order->arena, (slice_t){json_string_value(item), json_string_length(item)}));
    }
    return error;
}

static const char *read_member(purge_order_t *order, const char *key, const json_t *value)
{
    static const struct {
        const char *key;
        add_name_t add;
    } lists[] = {{"urls", add_url}, {"prefixes", add_prefix}, {"tags", add_tag}, {"patterns", add_pattern}};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        if (strcmp(key, lists[i].key) == 0)
            return read_list(order, key, value, lists[i].add);
    bool *flag = strcmp(key, "all") == 0 ? &order->all : strcmp(key, "soft") == 0 ? &order->soft : NULL;
    if (!flag)
        return fault(order, "The key \"%.200s\" is unknown. The keys are " KNOWN_KEYS ".", key);
    *flag = json_is_true(value);
    return json_is_boolean(value) ? NULL : fault(order, "\"%s\" must be true or false.", key);
}

static const char *read_document(purge_order_t *order, json_t *document)
{
    if (!json_is_object(document))
        return "The body must be a JSON object with any of " KNOWN_KEYS ".";
    for (void *member = json_object_iter(document); member; member = json_object_iter_next(document, member)) {
        const char *error = read_member(order, json_object_iter_key(member), json_object_iter_value(member));
        if (error)
            return error;
    }
    bool names_something =
        order->all || order->keys.count || order->prefixes.count || order->tags.count || order->patterns.count;
    return names_something
               ? NULL
               : "The request names nothing to purge. Give urls, prefixes, tags, patterns or \"all\": true.";
}

const char *purge_read_json(purge_order_t *order, slice_t body)
{
    static const slice_t byte_order_mark = SLICE_INIT("\xef\xbb\xbf");
    if (body.size == 0)
        body = SLICE("{}");
    if (slice_starts_with(body, byte_order_mark))
        body = slice_after(body, byte_order_mark.size);
    json_error_t syntax;
    json_t *document = json_loadb(body.data, body.size, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &syntax);
    if (!document)
        return fault(order, "The body is not valid JSON: %s, at line %d, column %d.", syntax.text, syntax.line,
                     syntax.column);
    const char *error = read_document(order, document);
    json_decref(document);
    return error;
}
