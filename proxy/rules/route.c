#include "proxy/rules/route.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/personal.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/target.h"

typedef struct {
    slice_t name, port;
} site_t;

static site_t site_of(slice_t host, slice_t default_port)
{
    slice_t name = rules_host_name(host);
    site_t site = {name, name.size < host.size ? slice_after(host, name.size + 1) : default_port};
    /* With a final dot it is the same name to DNS and to most origins. */
    if (name.size > 1 && name.data[name.size - 1] == '.')
        site.name.size--;
    return site;
}

static bool host_matches(const char *pattern, bool secure, slice_t host)
{
    if (pattern[0] == '*' && !pattern[1])
        return true;
    site_t site = site_of(host, secure ? SLICE("443") : SLICE("80"));
    site_t wanted = site_of(slice_of(pattern), site.port);
    return slice_equal(wanted.port, site.port) && syntax_glob(wanted.name, site.name, MATCH_EXACTLY);
}

/* Whether every origin reads the path, which begins with a slash, just as it is written. */
static bool is_plain(slice_t path)
{
    enum { PLAIN, UNLESS_AFTER_SLASH, NEVER_PLAIN };
    static const uint8_t kinds[UINT8_MAX + 1] = {['.'] = UNLESS_AFTER_SLASH,
                                                 ['/'] = UNLESS_AFTER_SLASH,
                                                 ['%'] = NEVER_PLAIN,
                                                 [';'] = NEVER_PLAIN,
                                                 ['\\'] = NEVER_PLAIN};
    for (size_t i = 1; i < path.size; i++) {
        uint8_t kind = kinds[(unsigned char)path.data[i]];
        if (kind != PLAIN && (kind == NEVER_PLAIN || path.data[i - 1] == '/'))
            return false;
    }
    return true;
}

typedef enum {
    DECODE_UNWRITABLE, /* spaces and bytes past ASCII, which clients have to escape and which delimit nothing */
    DECODE_ALL,
} decoding_t;

static slice_t decode(slice_t text, decoding_t decoding, arena_t *arena)
{
    if (!memchr(text.data, '%', text.size))
        return text;
    char *out = arena_alloc(arena, text.size);
    size_t size = 0;
    for (size_t i = 0; i < text.size; i++) {
        int byte = text_escaped_byte(slice_after(text, i));
        bool decodes = byte >= 0 && (decoding == DECODE_ALL || byte == ' ' || byte > INT8_MAX);
        out[size++] = (char)(decodes ? byte : text.data[i]);
        i += decodes ? 2 : 0;
    }
    return (slice_t){out, size};
}

/* The path as the most lenient origin would read it, except that dot segments stay. It decodes escapes, stops at what
 * then looks like the path's end, takes backslashes for slashes, merges slashes and drops each segment's parameters. */
static slice_t eager_reading(slice_t path, arena_t *arena)
{
    path = decode(path, DECODE_ALL, arena);
    char *out = arena_alloc(arena, path.size);
    size_t size = 0;
    bool in_parameters = false;
    for (size_t i = 0; i < path.size; i++) {
        char c = (char)(path.data[i] == '\\' ? '/' : path.data[i]);
        if (c == '?' || c == '#' || (unsigned char)c < ' ')
            break;
        in_parameters = c == ';' || (in_parameters && c != '/');
        if (!in_parameters && !(c == '/' && size && out[size - 1] == '/'))
            out[size++] = c;
    }
    return (slice_t){out, size};
}

/* Looks at the whole path, since an origin may not stop where eager_reading does. */
static bool has_dot_segment(slice_t path, arena_t *arena)
{
    for (slice_t rest = decode(path, DECODE_ALL, arena); rest.size; rest = slice_after(rest, rest.size > 0)) {
        slice_t segment = syntax_take_until(&rest, "/\\");
        segment = slice_split(&segment, ';');
        if (slice_equal(segment, SLICE(".")) || slice_equal(segment, SLICE("..")))
            return true;
    }
    return false;
}

static bool path_matches(const char *written, slice_t path, arena_t *arena)
{
    if (written[0] == '/' && !written[1])
        return true;
    slice_t pattern = decode(slice_of(written), DECODE_UNWRITABLE, arena);
    return strchr(written, '*') ? syntax_glob(pattern, path, MATCH_EXACTLY) : slice_starts_with(path, pattern);
}

static const conf_route_t *first_match(const conf_t *conf, bool secure, slice_t host, slice_t path, arena_t *arena)
{
    for (size_t i = 0; i < conf->routes.count; i++) {
        const conf_route_t *route = &conf->routes.items[i];
        if (host_matches(route->host, secure, host) && path_matches(route->path, path, arena))
            return route;
    }
    return NULL;
}

route_match_t rules_route(const conf_t *conf, bool secure, slice_t host, slice_t target, arena_t *arena)
{
    slice_t path = target.data[0] == '/' ? rules_target_path(target) : SLICE("/");
    if (is_plain(path))
        return (route_match_t){first_match(conf, secure, host, path, arena), false};

    slice_t eager_path = rules_remove_dot_segments(eager_reading(path, arena), arena);
    const conf_route_t *eager = first_match(conf, secure, host, eager_path, arena);
    const conf_route_t *literal = first_match(conf, secure, host, decode(path, DECODE_UNWRITABLE, arena), arena);
    /* Resolving some dot segments but not others leads to yet more routes, and no browser sends any. */
    return (route_match_t){eager, eager != literal || has_dot_segment(path, arena)};
}

static bool overrides_request_line(slice_t name)
{
    static const slice_t names[] = {SLICE_INIT("X-HTTP-Method-Override"), SLICE_INIT("X-HTTP-Method"),
                                    SLICE_INIT("X-Method-Override"),      SLICE_INIT("X-Original-URL"),
                                    SLICE_INIT("X-Rewrite-URL"),          SLICE_INIT("X-Override-URL")};
    if (name.size == 0 || text_lower(name.data[0]) != 'x')
        return false;
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (syntax_same_name(name, names[i]))
            return true;
    return false;
}

static bool has_bypassing_cookie(slice_t cookies, const conf_route_t *route)
{
    const conf_bypass_t *bypass = &route->bypass;
    for (slice_t rest = cookies; bypass->cookies.count && rest.size;)
        if (syntax_cookie_matches(&bypass->cookies, slice_split(&rest, ';')))
            return true;
    return bypass->has_cookies_except && rules_has_unlisted_cookie(cookies, route);
}

bool rules_edits_name(const conf_header_edits_t *edits, slice_t name)
{
    for (size_t i = 0; i < edits->set.count; i++)
        if (syntax_same_name(name, slice_of(edits->set.items[i].name)))
            return true;
    for (size_t i = 0; i < edits->remove.count; i++)
        if (syntax_same_name(name, slice_of(edits->remove.items[i])))
            return true;
    return false;
}

static bool origin_gets(const request_head_t *request, const conf_route_t *route, field_id_t id)
{
    return fields_has(&request->fields, id) && !rules_edits_name(&route->request_headers, field_name_of(id));
}

miss_reason_t rules_bypass(const request_head_t *request, const conf_route_t *route)
{
    if (!route->cache)
        return MISS_ROUTE;
    const conf_bypass_t *bypass = &route->bypass;
    fields_for_each (field, &request->fields) {
        if (field->id == FIELD_OTHER && overrides_request_line(field->name) &&
            !rules_edits_name(&route->request_headers, field->name))
            return MISS_OVERRIDE;
        if ((field->id == FIELD_COOKIE && has_bypassing_cookie(field->value, route)) ||
            (bypass->headers.count && syntax_any_glob(&bypass->headers, field->name, MATCH_LOOSELY)))
            return MISS_BYPASS;
    }
    if (bypass->query.count && rules_has_parameter(request->target, &bypass->query))
        return MISS_BYPASS;
    if (origin_gets(request, route, FIELD_IF_MATCH) || origin_gets(request, route, FIELD_IF_UNMODIFIED_SINCE))
        return MISS_PRECONDITION;
    return request->method == METHOD_GET || request->method == METHOD_HEAD ? MISS_NONE : MISS_METHOD;
}

static bool is_edited(const field_t *field, const void *edits)
{
    return rules_edits_name(edits, field->name);
}

void rules_edit_fields(fields_t *fields, const conf_header_edits_t *edits, arena_t *arena)
{
    if (edits->set.count == 0 && edits->remove.count == 0)
        return;
    fields_remove_if(fields, is_edited, edits);
    for (size_t i = 0; i < edits->set.count; i++)
        fields_add_named(fields, arena, slice_of(edits->set.items[i].spelled), slice_of(edits->set.items[i].value));
}
