#include "proxy/rules/template.h"

#include "proxy/rules/path_regex.h"
#include "proxy/rules/readings.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/target.h"

/* What is escaped in each use, besides spaces, control characters and bytes past ASCII. */
#define IN_OWN_TEXT ""
#define IN_PATH "\\?#"
#define IN_SEGMENT IN_PATH "/"
#define IN_VALUE IN_PATH "&=+;"
#define IN_URL_AS_VALUE IN_VALUE "%"

typedef enum { PLACE_ORIGIN, PLACE_PATH, PLACE_QUERY, PLACE_FRAGMENT } place_t;

typedef struct {
    builder_t out;
    const conf_part_t *last_part;
    place_t place;
    size_t path_start, path_end;
    bool has_folder; /* the template's own text has added to the path */
} writer_t;

static bool ends_with(const writer_t *writer, slice_t end)
{
    slice_t written = builder_slice(&writer->out);
    return written.size >= end.size && slice_equal(slice_after(written, written.size - end.size), end);
}

static void begin_path(writer_t *writer)
{
    writer->place = PLACE_PATH;
    writer->path_start = writer->out.size;
    builder_add(&writer->out, SLICE("/"));
    writer->path_end = writer->out.size;
}

static void put_byte(writer_t *writer, char c, const char *escaped)
{
    static const char digits[] = "0123456789ABCDEF";
    unsigned char byte = (unsigned char)c;
    /* With no host before them, two slashes would begin one. */
    if (c == '/' && writer->place == PLACE_PATH && writer->out.size == 1)
        return;
    if (byte <= ' ' || byte > '~' || strchr(escaped, c))
        builder_add(&writer->out, (slice_t){(char[]){'%', digits[byte / 16], digits[byte % 16]}, 3});
    else
        builder_add(&writer->out, (slice_t){&c, 1});
    if (writer->place == PLACE_PATH)
        writer->path_end = writer->out.size;
}

static void put_own_byte(writer_t *writer, char c)
{
    if (c == '#')
        writer->place = PLACE_FRAGMENT;
    else if (c == '?' && writer->place == PLACE_QUERY)
        c = '&';
    else if (c == '?' && writer->place < PLACE_QUERY)
        writer->place = PLACE_QUERY;
    writer->has_folder |= writer->place == PLACE_PATH;
    put_byte(writer, c, IN_OWN_TEXT);
}

static void put_own_text(writer_t *writer, slice_t text)
{
    while (text.size) {
        bool opens_host = writer->place == PLACE_ORIGIN && slice_starts_with(text, SLICE("//")) &&
                          (writer->out.size == 0 || ends_with(writer, SLICE(":")));
        if (opens_host)
            builder_add(&writer->out, SLICE("//"));
        else if (writer->place == PLACE_ORIGIN && text.data[0] == '/')
            begin_path(writer);
        else
            put_own_byte(writer, text.data[0]);
        text = slice_after(text, 1 + opens_host);
    }
}

static void put_data(writer_t *writer, slice_t data, const char *in_path, const char *in_query)
{
    if (writer->place == PLACE_ORIGIN) {
        begin_path(writer);
        syntax_skip(&data, SLICE("/"));
    }
    const char *escaped = writer->place == PLACE_PATH ? in_path : in_query;
    for (size_t i = 0; i < data.size; i++)
        put_byte(writer, data.data[i], escaped);
}

static void put_query(writer_t *writer, slice_t query, bool is_last)
{
    if (writer->place != PLACE_QUERY || !(ends_with(writer, SLICE("?")) || ends_with(writer, SLICE("&")))) {
        put_data(writer, query, IN_SEGMENT, IN_URL_AS_VALUE);
    } else if (query.size) {
        builder_add(&writer->out, query);
    } else if (is_last) {
        writer->out.size--; /* the separator has nothing to separate */
    }
}

static void put_target(writer_t *writer, slice_t target)
{
    if (writer->place >= PLACE_QUERY) {
        put_data(writer, target, IN_PATH, IN_URL_AS_VALUE);
        return;
    }
    slice_t path = rules_target_path(target);
    put_data(writer, path, IN_PATH, IN_VALUE);
    if (path.size < target.size)
        writer->place = PLACE_QUERY;
    builder_add(&writer->out, slice_after(target, path.size));
}

static void put_part(writer_t *writer, const conf_part_t *part, const template_values_t *values, const slice_t *groups)
{
    slice_t target = values->target.data[0] == '/' ? values->target : SLICE("/");
    slice_t query = target, path = slice_split(&query, '?');
    switch (part->kind) {
    case CONF_PART_TEXT:
        put_own_text(writer, slice_of(part->text));
        break;
    case CONF_PART_SCHEME:
        put_own_text(writer, values->secure ? SLICE("https") : SLICE("http"));
        break;
    case CONF_PART_HOST: /* a normalised host has nothing to escape */
        put_own_text(writer, rules_host_name(values->host));
        break;
    case CONF_PART_PATH:
        put_data(writer, path, IN_PATH, IN_VALUE);
        break;
    case CONF_PART_QUERY:
        put_query(writer, query, part == writer->last_part);
        break;
    case CONF_PART_TARGET:
        put_target(writer, target);
        break;
    case CONF_PART_GROUP:
        put_data(writer, groups[part->group], IN_PATH, IN_VALUE);
        break;
    }
}

static bool has_part(const conf_template_t *template, conf_part_kind_t kind)
{
    for (size_t i = 0; i < template->parts.count; i++)
        if (template->parts.items[i].kind == kind)
            return true;
    return false;
}

bool template_places_query(const conf_template_t *template)
{
    return has_part(template, CONF_PART_QUERY) || has_part(template, CONF_PART_TARGET);
}

bool template_fill(const conf_template_t *template, const conf_regex_t *regex, const template_values_t *values,
                   arena_t *arena, slice_t *result)
{
    /* As a folder's name, that host would let the path name another host's folder. */
    if (slice_equal(rules_host_name(values->host), SLICE(".")) && has_part(template, CONF_PART_HOST))
        return false;
    slice_t groups[PATH_REGEX_GROUPS] = {0};
    if (has_part(template, CONF_PART_GROUP) &&
        !path_regex_matches(regex, values->matched_path, &(regex_budget_t){0}, groups))
        return false;
    writer_t writer = {.out.arena = arena, .last_part = &template->parts.items[template->parts.count - 1]};
    for (size_t i = 0; i < template->parts.count; i++)
        put_part(&writer, &template->parts.items[i], values, groups);
    *result = builder_slice(&writer.out);
    slice_t path = slice_after(slice_first(*result, writer.path_end), writer.path_start);
    return !writer.has_folder || !readings_climb(path, arena);
}

bool template_redirect(const conf_route_t *route, const request_head_t *request, slice_t matched_path, arena_t *arena,
                       slice_t *location)
{
    template_values_t values = {request->secure, request->host, request->target, matched_path};
    return template_fill(&route->redirect.to, &route->path_regex, &values, arena, location);
}

slice_t template_writable(slice_t text, arena_t *arena)
{
    writer_t writer = {.out.arena = arena, .place = PLACE_QUERY};
    put_data(&writer, text, IN_OWN_TEXT, IN_OWN_TEXT);
    return builder_slice(&writer.out);
}

slice_t template_safe_path(slice_t path, arena_t *arena)
{
    writer_t writer = {.out.arena = arena};
    put_data(&writer, path, IN_PATH, IN_VALUE);
    return builder_slice(&writer.out);
}
