#include "proxy/rules/directives.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/freshness.h"
#include "proxy/rules/structured.h"
#include "proxy/rules/syntax.h"

/* The name under which origins know this cache from Surrogate-Capability. */
#define DEVICE_TOKEN "crema"

#define BIT(directive) (UINT32_C(1) << (directive))

static const uint32_t lifetimes = BIT(DIRECTIVE_MAX_AGE) | BIT(DIRECTIVE_S_MAXAGE);
static const uint32_t prohibitions = BIT(DIRECTIVE_NO_STORE) | BIT(DIRECTIVE_PRIVATE) | BIT(DIRECTIVE_NO_CACHE);

nanos_t directives_clamp_seconds(int64_t seconds)
{
    return MIN(MAX(seconds, 0), FRESHNESS_MAX / SECOND) * SECOND;
}

nanos_t directives_parse_seconds(slice_t text)
{
    uint64_t seconds;
    return text_to_number(text, &seconds) ? directives_clamp_seconds((int64_t)MIN(seconds, INT64_MAX)) : 0;
}

/* DIRECTIVE_COUNT for one that is not known. */
static directive_t directive_named(slice_t name)
{
    static const slice_t names[] = {
#define X(id, name) SLICE_INIT(name),
        DIRECTIVES(X)
#undef X
    };
    size_t directive = 0;
    while (directive < DIRECTIVE_COUNT && !text_equal(name, names[directive]))
        directive++;
    return (directive_t)directive;
}

static void add(directives_t *directives, directive_t directive, nanos_t time)
{
    if (directive == DIRECTIVE_COUNT)
        return;
    if (directive < DIRECTIVE_TIMED_COUNT &&
        (!directives_have_time(directives, directive) || time < directives->times[directive]))
        directives->times[directive] = time;
    directives->present |= BIT(directive);
    directives->bare &= ~BIT(directive);
}

static bool is_window(directive_t directive)
{
    return directive == DIRECTIVE_STALE_WHILE_REVALIDATE || directive == DIRECTIVE_STALE_IF_ERROR;
}

/* A stale window with no seconds, as Next.js sends, leaves its length to the route. */
static void add_bare(directives_t *directives, directive_t directive)
{
    directives->bare |= BIT(directive) & ~directives->present;
    directives->present |= BIT(directive);
}

/* The name is the leading token, so that `max-age =60` is an invalid lifetime rather than an unknown directive. */
static void add_member(directives_t *directives, slice_t member)
{
    directive_t directive = directive_named(syntax_take_until(&member, "=; \t"));
    if (directive == DIRECTIVE_MAX_STALE && member.size == 0)
        add(directives, directive, FRESHNESS_MAX);
    else if (is_window(directive) && member.size == 0)
        add_bare(directives, directive);
    else
        add(directives, directive,
            syntax_skip(&member, SLICE("=")) ? directives_parse_seconds(syntax_unquote(member)) : 0);
}

/* Finds a prohibition such as `private` or `no-store` even in a malformed field: after a semicolon in place of a comma,
 * or a quote that is never closed. A typing mistake must not make a response public. */
static void add_stray_prohibitions(directives_t *directives, slice_t member)
{
    slice_t before_quote = slice_split(&member, '"');
    slice_t parts[] = {before_quote, member.size && memchr(member.data, '"', member.size) ? SLICE("") : member};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        for (slice_t rest = parts[i]; rest.size; rest = slice_after(rest, rest.size > 0))
            directives->present |= BIT(directive_named(syntax_take_until(&rest, ",; \t"))) & prohibitions;
}

directives_t directives_of_cache_control(const fields_t *fields)
{
    directives_t directives = {0};
    fields_for_each (field, fields) {
        slice_t list = field->id == FIELD_CACHE_CONTROL ? field->value : SLICE("");
        for (slice_t member; fields_next_member(&list, &member);) {
            add_member(&directives, member);
            add_stray_prohibitions(&directives, member);
        }
    }
    return directives;
}

/* RFC 9213, section 2.1. */
static bool has_right_type(directive_t directive, const structured_member_t *member)
{
    if (directive < DIRECTIVE_TIMED_COUNT)
        return member->type == STRUCTURED_INTEGER || (is_window(directive) && member->type == STRUCTURED_BOOLEAN);
    bool may_name_fields = directive == DIRECTIVE_NO_CACHE || directive == DIRECTIVE_PRIVATE;
    return member->type == STRUCTURED_BOOLEAN || (may_name_fields && member->type != STRUCTURED_INTEGER);
}

static bool read_cdn_cache_control(slice_t value, directives_t *directives)
{
    *directives = (directives_t){0};
    if (value.size == 0)
        return false;
    structured_member_t member;
    structured_step_t step;
    while ((step = structured_next_in_dictionary(&value, &member)) == STRUCTURED_MEMBER) {
        directive_t directive = directive_named(member.key);
        if (directive == DIRECTIVE_COUNT)
            continue;
        if (!has_right_type(directive, &member))
            return false;
        directives->present &= ~BIT(directive);
        if (member.type == STRUCTURED_BOOLEAN && member.number && is_window(directive))
            add_bare(directives, directive);
        else if (member.type != STRUCTURED_BOOLEAN || member.number)
            add(directives, directive, directives_clamp_seconds(member.number));
    }
    return step == STRUCTURED_END;
}

/* `max-age=60+30` may be served stale for thirty seconds more. */
static void add_surrogate_member(directives_t *directives, slice_t member)
{
    slice_t extension = member;
    if (text_starts_with(member, SLICE("max-age="))) {
        member = slice_split(&extension, '+');
        if (extension.size)
            add(directives, DIRECTIVE_STALE_WHILE_REVALIDATE, directives_parse_seconds(extension));
    }
    add_member(directives, member);
}

/* Directives that name this cache take the place of those that name none. A field that only asks for processing, such
 * as `content="ESI/1.0"`, leaves caching to Cache-Control. */
static bool read_surrogate_control(slice_t value, directives_t *directives)
{
    directives_t general = {0}, own = {0};
    for (slice_t member; fields_next_member(&value, &member);) {
        slice_t directive = text_trim(slice_split(&member, ';'));
        if (member.size == 0)
            add_surrogate_member(&general, directive);
        else if (text_equal(text_trim(member), SLICE(DEVICE_TOKEN)))
            add_surrogate_member(&own, directive);
    }
    *directives = own.present & (lifetimes | prohibitions) ? own : general;
    return directives->present & (lifetimes | prohibitions);
}

directives_t directives_of_response(const fields_t *fields, arena_t *arena)
{
    directives_t general = directives_of_cache_control(fields), targeted;
    if (!read_cdn_cache_control(syntax_join_lines(fields, FIELD_CDN_CACHE_CONTROL, arena), &targeted) &&
        !read_surrogate_control(syntax_join_lines(fields, FIELD_SURROGATE_CONTROL, arena), &targeted))
        return general;
    targeted.targeted = true;
    /* A targeted field with no lifetime and no `public` does not override the prohibitions of Cache-Control. Otherwise
     * a private response could get a default or heuristic lifetime. */
    if (!(targeted.present & (lifetimes | BIT(DIRECTIVE_PUBLIC))))
        targeted.present |= general.present & prohibitions;
    return targeted;
}
