#include "proxy/rules/rewrite.h"

#include "proxy/base/text.h"
#include "proxy/rules/path_regex.h"
#include "proxy/rules/personal.h"
#include "proxy/rules/readings.h"
#include "proxy/rules/route_index.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/target.h"
#include "proxy/rules/template.h"

static int take_byte(slice_t *text)
{
    int escaped = text_escaped_byte(*text);
    bool is_decoded = escaped >= 0 && escaped != '/';
    int byte = is_decoded ? escaped : (unsigned char)text->data[0];
    *text = slice_after(*text, is_decoded ? sizeof "%00" - 1 : 1);
    return byte;
}

/* How much of the path is the prefix, less its last slash. It is 0 unless that ends where a segment does. */
static size_t size_to_strip(const char *written, slice_t path)
{
    slice_t prefix = slice_of(written), rest = path;
    prefix.size -= prefix.data[prefix.size - 1] == '/';
    while (prefix.size)
        if (!rest.size || take_byte(&prefix) != take_byte(&rest))
            return 0;
    return rest.size == 0 || rest.data[0] == '/' ? path.size - rest.size : 0;
}

static slice_t strip(const char *prefix, slice_t target, arena_t *arena)
{
    slice_t path = rules_target_path(target);
    size_t size = size_to_strip(prefix, path);
    if (size == 0)
        return target;
    return arena_join(arena, template_safe_path(slice_after(path, size), arena), slice_after(target, path.size));
}

static conf_strings_t own_parameter_names(const conf_template_t *template, arena_t *arena)
{
    slice_t rest = slice_of(template->text);
    slice_split(&rest, '?');
    const char **names = arena_alloc(arena, rest.size * sizeof *names);
    size_t count = 0;
    while (rest.size) {
        slice_t parameter = slice_split(&rest, '&');
        names[count++] = arena_join(arena, slice_split(&parameter, '='), (slice_t){"", 1}).data;
    }
    return (conf_strings_t){names, count};
}

/* Many origins take the last of two parameters with one name, so the client's would replace the template's. */
static slice_t add_clients_query(slice_t rewritten, slice_t query, const conf_template_t *template, arena_t *arena)
{
    if (!memchr(rewritten.data, '?', rewritten.size))
        return arena_join(arena, rewritten, SLICE("?"), query);
    conf_strings_t own = own_parameter_names(template, arena);
    builder_t target = {.arena = arena};
    builder_add(&target, rewritten);
    while (query.size) {
        slice_t parameter = slice_split(&query, '&');
        if (!rules_query_has_parameter(parameter, &own)) {
            builder_add(&target, SLICE("&"));
            builder_add(&target, parameter);
        }
    }
    return builder_slice(&target);
}

static bool fill(const conf_route_t *route, const request_head_t *request, slice_t target, arena_t *arena,
                 slice_t *rewritten)
{
    slice_t query = target, path = slice_split(&query, '?');
    template_values_t values = {request->secure, request->host, target, reading_literal(path, arena)};
    if (!template_fill(&route->rewrite.path, &route->path_regex, &values, arena, rewritten))
        return false;
    if (query.size && !template_places_query(&route->rewrite.path))
        *rewritten = add_clients_query(*rewritten, query, &route->rewrite.path, arena);
    return slice_starts_with(*rewritten, SLICE("/")) && rules_target_is_valid(*rewritten);
}

bool rules_rewrite(const conf_route_t *route, const request_head_t *request, slice_t target, arena_t *arena,
                   slice_t *rewritten)
{
    *rewritten = target;
    if (!route_rewrites(route) || target.data[0] != '/')
        return true;
    if (route->rewrite.strip_prefix)
        *rewritten = strip(route->rewrite.strip_prefix, target, arena);
    else if (!fill(route, request, target, arena, rewritten))
        return false;
    return !readings_climb(rules_target_path(*rewritten), arena);
}

/* What the placeholders stand for in a target of the origin's. A slice with no data was not among them. */
typedef struct {
    slice_t path, query, groups[PATH_REGEX_GROUPS];
} guess_t;

static slice_t text_of(const conf_part_t *part, const request_head_t *request, arena_t *arena)
{
    if (part->kind == CONF_PART_SCHEME)
        return request->secure ? SLICE("https") : SLICE("http");
    if (part->kind == CONF_PART_HOST)
        return rules_host_name(request->host);
    return part->kind == CONF_PART_TEXT ? reading_literal(slice_of(part->text), arena) : (slice_t){0};
}

/* Takes what a placeholder stands for: up to the text after it, and no further than the path or the parameter. */
static slice_t take_value(slice_t *rest, slice_t following, bool is_final, const char *stops)
{
    slice_t after = *rest, value = syntax_take_until(&after, stops);
    slice_t within = syntax_take_until(&following, "?&");
    const char *found = within.size ? memmem(value.data, value.size, within.data, within.size) : NULL;
    if (found)
        value.size = is_final || following.size ? value.size - within.size : (size_t)(found - value.data);
    *rest = slice_after(*rest, value.size);
    return value;
}

static void note_value(guess_t *guess, const conf_part_t *part, slice_t value)
{
    if (part->kind == CONF_PART_GROUP)
        guess->groups[part->group] = value;
    else
        *(part->kind == CONF_PART_QUERY ? &guess->query : &guess->path) = value;
}

static guess_t guess_values(const conf_template_t *template, const request_head_t *request, slice_t at_origin,
                            arena_t *arena)
{
    guess_t guess = {0};
    slice_t whole = reading_literal(at_origin, arena), rest = whole;
    size_t path_size = rules_target_path(whole).size, count = template->parts.count;
    for (size_t i = 0; i < count; i++) {
        const conf_part_t *part = &template->parts.items[i];
        slice_t text = text_of(part, request, arena);
        if (text.data) {
            syntax_skip(&rest, text);
            continue;
        }
        slice_t following = i + 1 < count ? text_of(part + 1, request, arena) : SLICE("");
        const char *stops = whole.size - rest.size <= path_size ? "?" : part->kind == CONF_PART_QUERY ? "" : "&";
        note_value(&guess, part, take_value(&rest, following, i + 2 >= count, stops));
    }
    if (rest.size)
        guess.query = slice_after(rest, 1);
    return guess;
}

/* The request's own path, with other values in its groups. */
static slice_t replace_groups(const conf_route_t *route, slice_t path, const guess_t *guess, arena_t *arena)
{
    slice_t groups[PATH_REGEX_GROUPS];
    if (!route->path_regex.text || !path_regex_matches(&route->path_regex, path, &(regex_budget_t){0}, groups))
        return path;
    builder_t replaced = {.arena = arena};
    for (size_t i = 1; i < PATH_REGEX_GROUPS; i++) {
        if (!guess->groups[i].data || !groups[i].data || groups[i].data < path.data)
            continue;
        size_t before = (size_t)(groups[i].data - path.data);
        builder_add(&replaced, slice_first(path, before));
        builder_add(&replaced, guess->groups[i]);
        path = slice_after(path, before + groups[i].size);
    }
    builder_add(&replaced, path);
    return builder_slice(&replaced);
}

static bool matches_regex(const conf_route_t *route, slice_t path, arena_t *arena)
{
    return !route->path_regex.text ||
           path_regex_matches(&route->path_regex, reading_literal(path, arena), &(regex_budget_t){0}, NULL);
}

/* A template need not have an inverse. So this guesses, and keeps the guess if rewriting it gives `at_origin` again. */
static bool undo_template(const conf_route_t *route, const request_head_t *request, slice_t at_origin, arena_t *arena,
                          slice_t *target)
{
    guess_t guess = guess_values(&route->rewrite.path, request, at_origin, arena);
    slice_t own_path = reading_literal(rules_target_path(request->target), arena);
    slice_t path =
        template_safe_path(guess.path.data ? guess.path : replace_groups(route, own_path, &guess, arena), arena);
    *target = guess.query.size ? arena_join(arena, path, SLICE("?"), template_writable(guess.query, arena)) : path;
    slice_t again;
    return matches_regex(route, path, arena) && rules_rewrite(route, request, *target, arena, &again) &&
           slice_equal(reading_literal(again, arena), reading_literal(at_origin, arena));
}

bool rules_undo_rewrite(const conf_route_t *route, const request_head_t *request, slice_t at_origin, arena_t *arena,
                        slice_t *target)
{
    if (request->target.data[0] != '/')
        return false;
    if (route->rewrite.path.text)
        return undo_template(route, request, at_origin, arena, target);
    const char *prefix = route->rewrite.strip_prefix;
    size_t size = prefix ? size_to_strip(prefix, rules_target_path(request->target)) : 0;
    *target = arena_join(arena, slice_first(request->target, size), at_origin);
    return true;
}
