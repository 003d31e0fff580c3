#include "proxy/purge/dialects.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/tags.h"

typedef enum {
    DIALECT_LIST,
    DIALECT_SOFT_LIST,
    DIALECT_PATTERN,
    DIALECT_PATTERN_OR_ALL,
} dialect_t;

static const struct {
    slice_t name;
    dialect_t dialect;
} tag_fields[] = {
    {SLICE_INIT("Surrogate-Key"), DIALECT_LIST},       {SLICE_INIT("xkey"), DIALECT_LIST},
    {SLICE_INIT("xkey-purge"), DIALECT_LIST},          {SLICE_INIT("xkey-softpurge"), DIALECT_SOFT_LIST},
    {SLICE_INIT("X-Cache-Tags"), DIALECT_PATTERN},     {SLICE_INIT("Cache-Tags"), DIALECT_PATTERN},
    {SLICE_INIT("Purge-Cache-Tags"), DIALECT_PATTERN}, {SLICE_INIT("X-Magento-Tags-Pattern"), DIALECT_PATTERN_OR_ALL},
};

/* What a request's tag fields come to. */
typedef struct {
    builder_t tags;
    bool any_soft, any_hard, all, unreadable;
} tag_reading_t;

bool purge_is_request(const request_head_t *request)
{
    slice_t name = request->method_name;
    return request->method == METHOD_OTHER &&
           (text_equal(name, SLICE("PURGE")) || text_equal(name, SLICE("PURGEKEYS")) || text_equal(name, SLICE("BAN")));
}

static bool is_alphanumeric(char c)
{
    return text_is_digit(c) || (text_lower(c) >= 'a' && text_lower(c) <= 'z');
}

/* Takes the text up to the first operator off a regular expression, and writes it to `out` without its escapes. A bare
 * dot stands for itself, since plug-ins leave those in names and paths unescaped. */
static slice_t take_literal(slice_t *pattern, char *out)
{
    size_t size = 0;
    while (pattern->size) {
        bool escaped = pattern->size > 1 && pattern->data[0] == '\\' && !is_alphanumeric(pattern->data[1]);
        char c = pattern->data[escaped];
        if ((unsigned char)c <= ' ' || (!escaped && strchr("\\^$|?*+()[]{}", c)))
            break;
        out[size++] = c;
        *pattern = slice_after(*pattern, 1 + (size_t)escaped);
    }
    return (slice_t){out, size};
}

/* Reads alternatives of literal tags, in any brackets and between any of the anchors `(^|,)` and `(,|$)`. */
static bool add_pattern_tags(builder_t *tags, slice_t pattern)
{
    char *space = arena_alloc(tags->arena, pattern.size);
    size_t depth = 0;
    do {
        for (bool opens = true; opens;) {
            bool is_anchor = syntax_skip(&pattern, SLICE("(^|,)"));
            opens = is_anchor || syntax_skip(&pattern, SLICE("("));
            depth += opens && !is_anchor;
        }
        slice_t tag = take_literal(&pattern, space);
        if (tag.size == 0 || memchr(tag.data, ',', tag.size))
            return false;
        builder_add_counted(tags, tag);
        for (bool closes = true; closes;) {
            bool is_anchor = syntax_skip(&pattern, SLICE("(,|$)"));
            closes = is_anchor || (depth > 0 && syntax_skip(&pattern, SLICE(")")));
            depth -= closes && !is_anchor;
        }
    } while (syntax_skip(&pattern, SLICE("|")));
    return pattern.size == 0 && depth == 0;
}

static void read_tag_field(tag_reading_t *reading, dialect_t dialect, slice_t value)
{
    reading->any_soft |= dialect == DIALECT_SOFT_LIST;
    reading->any_hard |= dialect != DIALECT_SOFT_LIST;
    if (dialect == DIALECT_LIST || dialect == DIALECT_SOFT_LIST)
        rules_add_tags(&reading->tags, value);
    else if (dialect == DIALECT_PATTERN_OR_ALL && slice_equal(value, SLICE(".*")))
        reading->all = true;
    else if (!add_pattern_tags(&reading->tags, value))
        reading->unreadable = true;
}

static purge_request_t invalid(const char *error)
{
    return (purge_request_t){.kind = PURGE_INVALID, .error = error};
}

static purge_request_t purge_of_tags(const tag_reading_t *reading)
{
    if (reading->unreadable)
        return invalid("The tag pattern is not a list of exact tags, such as a|b or (^|,)(a|b)(,|$). "
                       "Other regular expressions are not supported.");
    if (reading->all)
        return (purge_request_t){.kind = PURGE_ALL};
    if (reading->tags.size == 0)
        return invalid("The purge's tag header names no tag.");
    return (purge_request_t){.kind = PURGE_TAGS,
                             .soft = !reading->any_hard,
                             .tags = rules_distinct_tags(builder_slice(&reading->tags), reading->tags.arena)};
}

static purge_request_t purge_of_prefix(slice_t pattern, arena_t *arena)
{
    slice_t prefix = take_literal(&pattern, arena_alloc(arena, pattern.size));
    /* The literal has taken the wildcard's dot, and stopped at its star. */
    if (!slice_equal(pattern, SLICE("*")) || prefix.size < 2 || pattern.data[-1] != '.' || pattern.data[-2] == '\\')
        return invalid("The URL pattern is not a prefix followed by .*, such as /blog/.*. "
                       "Other regular expressions are not supported.");
    return (purge_request_t){.kind = PURGE_PREFIX, .target = slice_first(prefix, prefix.size - 1)};
}

static bool field_is(const fields_t *fields, slice_t name, slice_t value)
{
    const field_t *field = fields_find_named(fields, name);
    return field && text_equal(field->value, value);
}

static purge_request_t purge_of_target(const request_head_t *request, arena_t *arena)
{
    if (!text_equal(request->method_name, SLICE("PURGE")))
        return invalid("BAN needs X-Cache-Tags, Cache-Tags or Purge-Cache-Tags, and PURGEKEYS needs xkey, xkey-purge "
                       "or xkey-softpurge. Other patterns are not supported.");
    if (!slice_starts_with(request->target, SLICE("/")))
        return invalid("PURGE needs a path.");
    if (field_is(&request->fields, SLICE("X-Purge-Method"), SLICE("regex")))
        return purge_of_prefix(request->target, arena);
    return (purge_request_t){.kind = PURGE_URL, .target = request->target};
}

purge_request_t purge_parse_request(const request_head_t *request, arena_t *arena)
{
    tag_reading_t reading = {.tags = {.arena = arena}};
    fields_for_each (field, &request->fields)
        for (size_t i = 0; i < COUNT_OF(tag_fields); i++)
            if (text_equal(field->name, tag_fields[i].name))
                read_tag_field(&reading, tag_fields[i].dialect, field->value);

    purge_request_t purge =
        reading.any_soft || reading.any_hard ? purge_of_tags(&reading) : purge_of_target(request, arena);
    purge.soft |= field_is(&request->fields, SLICE("Fastly-Soft-Purge"), SLICE("1"));
    return purge;
}
