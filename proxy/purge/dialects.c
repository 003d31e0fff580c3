#include "proxy/purge/dialects.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/purge/expressions.h"
#include "proxy/rules/tags.h"
#include "store/base/varint.h"

#define fault(order, ...) arena_printf((order)->arena, __VA_ARGS__).data

typedef enum { DIALECT_LIST, DIALECT_SOFT_LIST, DIALECT_EXPRESSION } dialect_t;

static const struct {
    slice_t name;
    dialect_t dialect;
} tag_fields[] = {
    {SLICE_INIT("Surrogate-Key"), DIALECT_LIST},
    {SLICE_INIT("Cache-Tag"), DIALECT_LIST},
    {SLICE_INIT("xkey"), DIALECT_LIST},
    {SLICE_INIT("xkey-purge"), DIALECT_LIST},
    {SLICE_INIT("xkey-softpurge"), DIALECT_SOFT_LIST},
    {SLICE_INIT("X-Cache-Tags"), DIALECT_EXPRESSION},
    {SLICE_INIT("Cache-Tags"), DIALECT_EXPRESSION},
    {SLICE_INIT("Purge-Cache-Tags"), DIALECT_EXPRESSION},
    {SLICE_INIT("X-Cache-Tags-Pattern"), DIALECT_EXPRESSION},
    {SLICE_INIT("X-Magento-Tags-Pattern"), DIALECT_EXPRESSION},
    {SLICE_INIT("ApiPlatform-Ban-Regex"), DIALECT_EXPRESSION},
};

/* Each function that takes one of these and returns a string returns NULL, or what is wrong. */
typedef struct {
    purge_order_t *order;
    const request_head_t *request;
    slice_t host; /* the one that a path is purged on */
    /* FOSHttpCache's X-Host, X-Url and X-Content-Type, which narrow whatever else the request names. */
    purge_pattern_terms_t scope;
    bool has_scope;
    tag_selection_t selection;
    bool any_soft, any_hard, any_tag;
} reading_t;

static bool method_is(const request_head_t *request, const char *name)
{
    return request->method == METHOD_OTHER && text_equal(request->method_name, slice_of(name));
}

bool purge_is_request(const request_head_t *request)
{
    return request->method == METHOD_OTHER && (method_is(request, "PURGE") || method_is(request, "BAN") ||
                                               method_is(request, "PURGEKEYS") || method_is(request, "PURGETAGS"));
}

static slice_t value_of(const reading_t *reading, const char *name)
{
    const field_t *field = fields_find_named(&reading->request->fields, slice_of(name));
    return field ? field->value : SLICE("");
}

static bool contains(slice_t text, const char *part)
{
    return text.size && memmem(text.data, text.size, part, strlen(part));
}

static bool ends_with(slice_t text, const char *end)
{
    return text.size >= strlen(end) && slice_equal(slice_after(text, text.size - strlen(end)), slice_of(end));
}

static void read_scope(reading_t *reading)
{
    slice_t host = value_of(reading, "X-Host"), target = value_of(reading, "X-Url");
    slice_t type = value_of(reading, "X-Content-Type");
    /* By itself, X-Host on a PURGE may come from a gateway. */
    reading->has_scope = target.size || type.size || (host.size && method_is(reading->request, "BAN"));
    if (reading->has_scope)
        reading->scope = (purge_pattern_terms_t){host, target, SLICE("Content-Type"), type, SLICE("")};
}

static void read_tag_field(reading_t *reading, dialect_t dialect, slice_t value)
{
    const request_head_t *request = reading->request;
    reading->any_soft |= dialect == DIALECT_SOFT_LIST;
    reading->any_hard |= dialect != DIALECT_SOFT_LIST;
    bool is_drupal_list = slice_equal(request->target, SLICE("/tags")) && contains(value, " ") && !contains(value, "|");
    if (dialect != DIALECT_EXPRESSION || is_drupal_list || method_is(request, "PURGETAGS"))
        rules_add_tags(&reading->selection.tags, value);
    else if (value.size && expression_matches_any_text(value))
        reading->any_tag = true;
    else if (value.size)
        expression_select_tags(&reading->selection, value);
}

static const char *add_tag_expression(const reading_t *reading, slice_t expression)
{
    purge_pattern_terms_t terms = reading->scope;
    terms.tags = expression;
    return purge_add_pattern(reading->order, &terms);
}

static const char *add_as_expressions(const reading_t *reading, slice_t run)
{
    const char *error = NULL;
    while (run.size && !error)
        error = add_tag_expression(reading, expression_of_tags(&run, reading->order->arena));
    return error;
}

static const char *add_selection(const reading_t *reading)
{
    const tag_selection_t *selection = &reading->selection;
    if (reading->any_tag)
        return purge_add_pattern(reading->order, &reading->scope);
    if (selection->tags.size == 0 && selection->phrases.size == 0 && selection->expressions.size == 0)
        return "The purge's tag header names no tag.";
    const char *error = add_as_expressions(reading, builder_slice(&selection->phrases));
    for (slice_t run = builder_slice(&selection->expressions), each; !error && varint_take_slice(&run, &each);)
        error = add_tag_expression(reading, each);
    slice_t tags = rules_distinct_tags(builder_slice(&selection->tags), reading->order->arena);
    if (error || !purge_pattern_covers_all(&reading->scope))
        return error ? error : add_as_expressions(reading, tags);
    for (slice_t tag; varint_take_slice(&tags, &tag);)
        purge_add_tag(reading->order, tag);
    return NULL;
}

static url_t url_of(const reading_t *reading, slice_t target)
{
    return (url_t){reading->request->secure, reading->host, target};
}

static void add_prefix(const reading_t *reading, slice_t start)
{
    url_t prefix = url_of(reading, start);
    purge_add_prefix(reading->order, &prefix);
}

static const char *add_on_own_host(const reading_t *reading, slice_t expression)
{
    slice_t host = reading->host;
    builder_t hosts = {.arena = reading->order->arena};
    builder_add(&hosts, SLICE("^("));
    expression_add_literal(&hosts, host);
    if (ends_with(host, ":80") || ends_with(host, ":443")) {
        builder_add(&hosts, SLICE("|"));
        expression_add_literal(&hosts, rules_host_name(host));
    }
    builder_add(&hosts, SLICE(")$"));
    return purge_add_pattern(reading->order,
                             &(purge_pattern_terms_t){.host = builder_slice(&hosts), .target = expression});
}

/* WordPress's plug-ins put .* behind a path that they have not escaped, so that is a prefix whatever else it is. */
static const char *add_target_expression(const reading_t *reading, slice_t expression)
{
    slice_t rest = expression, literal = expression_take_literal(&rest, reading->order->arena);
    if (slice_equal(rest, SLICE(".*"))) {
        add_prefix(reading, literal);
        return NULL;
    }
    if (ends_with(expression, ".*"))
        add_prefix(reading, slice_first(expression, expression.size - 2));
    return add_on_own_host(reading, expression);
}

/* Each star stands for any text, as in ngx_cache_purge and Drupal's wildcard URLs. */
static const char *add_wildcard(const reading_t *reading, slice_t wildcard)
{
    slice_t rest = wildcard, start = slice_split(&rest, '*');
    if (rest.size == 0) {
        add_prefix(reading, start);
        return NULL;
    }
    builder_t expression = {.arena = reading->order->arena};
    builder_add(&expression, SLICE("^"));
    expression_add_literal(&expression, start);
    while (rest.size) {
        builder_add(&expression, SLICE(".*"));
        expression_add_literal(&expression, slice_split(&rest, '*'));
    }
    builder_add(&expression, ends_with(wildcard, "*") ? SLICE("") : SLICE("$"));
    return add_on_own_host(reading, builder_slice(&expression));
}

/* W3 Total Cache sends URLs and expressions alike. Brackets, dots and plus signs are common in URLs, but not these. */
static bool looks_like_expression(slice_t target)
{
    slice_t path = rules_target_path(target);
    return contains(target, ".*") || contains(target, "\\.") || contains(target, "]*") || contains(path, ".+") ||
           contains(path, "]+") || contains(path, "]{") || contains(path, "\\") || ends_with(path, "$") ||
           (contains(path, "(") && contains(path, "|"));
}

static const char *read_purge_target(const reading_t *reading)
{
    slice_t target = reading->request->target, how = value_of(reading, "X-Purge-Method");
    if (text_equal(how, SLICE("regex")))
        return add_target_expression(reading, target);
    if (how.size && !text_equal(how, SLICE("default")) && !text_equal(how, SLICE("exact")))
        return fault(
            reading->order,
            "X-Purge-Method is \"%.*s\". It may be default, exact or regex, or tags with X-Cache-Tags-Pattern.",
            SLICE_QUOTED(how));
    bool is_expression = !how.size && looks_like_expression(target);
    url_t url = url_of(reading, target);
    purge_add_url(reading->order, &url);
    reading->order->all |= ends_with(target, "/purgeall") || value_of(reading, "Clear-Cache").size;
    if (is_expression)
        return add_target_expression(reading, target);
    bool is_wildcard = !how.size && (ends_with(target, "*") || contains(rules_target_path(target), "*"));
    return is_wildcard ? add_wildcard(reading, target) : NULL;
}

/* Shopware and Drupal address the cache itself, so their Host names no site. Drupal's wildcard URLs do have one. */
static const char *read_ban_target(const reading_t *reading)
{
    slice_t target = reading->request->target;
    if (slice_equal(target, SLICE("/tags")))
        return "BAN /tags needs Cache-Tags.";
    if (contains(target, "*") && !looks_like_expression(target))
        return add_wildcard(reading, target);
    if (slice_equal(target, SLICE("/site")) || expression_matches_any_target(target)) {
        reading->order->all = true;
        return NULL;
    }
    url_t url = url_of(reading, target);
    purge_add_url(reading->order, &url);
    return purge_add_pattern(reading->order, &(purge_pattern_terms_t){.target = target});
}

/* Whether a header's name suggests that it says what to purge. A purge that ignored it would do something else. */
static bool seems_to_select(slice_t name)
{
    static const char *const patterns[] = {
        "*-tag",          "*-tags",       "*-tags-*",   "*-keys",         "*-groups",    "*pattern*",
        "*regex*",        "*invalidat*",  "ban-*",      "*-ban-*",        "*purge-url*", "*purge-path*",
        "*purge-prefix*", "*purge-host*", "*purge-all", "*-purge-method", "*purge-type", "*litespeed-purge"};
    return !text_equal(name, SLICE("X-Purge-Method")) && !text_starts_with(name, SLICE("X-Datadog-")) &&
           syntax_any_glob(&(conf_strings_t){patterns, COUNT_OF(patterns)}, name, MATCH_LOOSELY);
}

/* Some VCLs take X-Host in place of Host. */
static const char *read_purge_on_each_host(reading_t *reading)
{
    const request_head_t *request = reading->request;
    const char *error = read_purge_target(reading);
    bool has_other =
        rules_normalise_host(value_of(reading, "X-Host"), request->secure, reading->order->arena, &reading->host) &&
        !slice_equal(reading->host, request->host);
    return error || !has_other ? error : read_purge_target(reading);
}

/* Drupal's VCLs compare X-Url with == where FOSHttpCache's matches it, and as an expression /p?a=1 misses itself. */
static const char *read_scope_alone(const reading_t *reading)
{
    slice_t target = reading->scope.target, plain = target;
    url_t url;
    if (rules_split_url(target, reading->order->arena, &url))
        purge_add_url(reading->order, &url);
    const char *error = purge_add_pattern(reading->order, &reading->scope);
    syntax_take_until(&plain, "?+*([$");
    if (error || plain.size == 0 || !slice_starts_with(target, SLICE("/")) || looks_like_expression(target))
        return error;
    builder_t itself = {.arena = reading->order->arena};
    builder_add(&itself, SLICE("^"));
    expression_add_literal(&itself, target);
    builder_add(&itself, SLICE("$"));
    purge_pattern_terms_t terms = reading->scope;
    terms.target = builder_slice(&itself);
    return purge_add_pattern(reading->order, &terms);
}

static const char *read_without_tags(reading_t *reading)
{
    const request_head_t *request = reading->request;
    fields_for_each (field, &request->fields)
        if (seems_to_select(field->name))
            return fault(reading->order, "The header %.*s seems to say what to purge, but crema does not know it.",
                         SLICE_QUOTED(field->name));
    if (method_is(request, "PURGEKEYS") || method_is(request, "PURGETAGS"))
        return "PURGEKEYS needs xkey, xkey-purge or xkey-softpurge, and PURGETAGS needs X-Cache-Tags.";
    if (!slice_starts_with(request->target, SLICE("/")))
        return "A purge needs a path.";
    if (method_is(request, "BAN"))
        return reading->has_scope ? read_scope_alone(reading) : read_ban_target(reading);
    /* Beside a scope, a bare slash only fills the request line. */
    bool has_path = !reading->has_scope || request->target.size > 1;
    const char *error = has_path ? read_purge_on_each_host(reading) : NULL;
    return error || !reading->has_scope ? error : read_scope_alone(reading);
}

const char *purge_read_request(purge_order_t *order, const request_head_t *request)
{
    builder_t empty = {.arena = order->arena};
    reading_t reading = {.order = order, .request = request, .host = request->host, .selection = {empty, empty, empty}};
    read_scope(&reading);
    fields_for_each (field, &request->fields)
        for (size_t i = 0; i < COUNT_OF(tag_fields); i++)
            if (text_equal(field->name, tag_fields[i].name))
                read_tag_field(&reading, tag_fields[i].dialect, field->value);
    order->soft =
        (reading.any_soft && !reading.any_hard) || slice_equal(value_of(&reading, "Fastly-Soft-Purge"), SLICE("1"));

    slice_t pool = value_of(&reading, "X-Pool");
    const char *error = reading.any_soft || reading.any_hard ? add_selection(&reading)
                        : pool.size                          ? NULL
                                                             : read_without_tags(&reading);
    if (error || pool.size == 0)
        return error;
    return purge_add_pattern(order, &(purge_pattern_terms_t){.field_name = SLICE("X-Pool"), .field = pool});
}
