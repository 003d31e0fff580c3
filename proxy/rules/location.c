#include "proxy/rules/location.h"

#include "proxy/base/text.h"
#include "proxy/rules/key.h"
#include "proxy/rules/rewrite.h"
#include "proxy/rules/route_index.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/target.h"
#include "proxy/rules/template.h"

enum { HTTP_PORT = 80, HTTPS_PORT = 443 };

typedef struct {
    const conf_route_t *route;
    const request_head_t *request;
    request_head_t at_origin;
    arena_t *arena;
} mapping_t;

/* Without brackets or a port. */
static slice_t bare_name(slice_t host)
{
    slice_t name = rules_host_name(host);
    return syntax_skip(&name, SLICE("[")) ? slice_first(name, name.size - 1) : name;
}

static uint64_t port_of(slice_t host, bool secure)
{
    uint64_t port = secure ? HTTPS_PORT : HTTP_PORT;
    size_t name_size = rules_host_name(host).size;
    if (name_size < host.size)
        text_to_number(slice_after(host, name_size + 1), &port);
    return port;
}

/* An origin names itself by the Host that it was sent or by its own address, and may add the port that it listens on.
 */
static bool names_origin(const mapping_t *mapping, const url_t *url)
{
    slice_t name = bare_name(url->host), asked = mapping->at_origin.host;
    uint64_t port = port_of(url->host, url->secure);
    bool has_asked_name = text_equal(name, bare_name(asked));
    if (has_asked_name && mapping->route->origin_host && port == port_of(asked, url->secure))
        return true;
    const conf_origin_t *origin = mapping->route->origin;
    for (size_t i = 0; i < origin->servers.count; i++) {
        const conf_server_t *server = &origin->servers.items[i];
        if (port == server->port && (has_asked_name || slice_equal(name, slice_of(server->host))))
            return true;
    }
    return false;
}

/* Origins that are behind TLS, or that send clients to it, leave the client's port out or keep it under https. */
static bool names_client_host(const mapping_t *mapping, const url_t *url)
{
    return slice_equal(url->host, mapping->request->host) ||
           (url->secure != mapping->request->secure && slice_equal(url->host, rules_host_name(mapping->request->host)));
}

static slice_t map_target(const mapping_t *mapping, slice_t at_origin)
{
    slice_t target;
    return rules_undo_rewrite(mapping->route, mapping->request, at_origin, mapping->arena, &target) ? target
                                                                                                    : at_origin;
}

static slice_t map_url(const mapping_t *mapping, const url_t *url, slice_t value)
{
    const request_head_t *request = mapping->request;
    url_t mapped = {url->secure, url->host, map_target(mapping, url->target)};
    if (names_client_host(mapping, url))
        return slice_equal(mapped.target, url->target)
                   ? value
                   : rules_url(mapped.secure, mapped.host, mapped.target, mapping->arena);
    if (!names_origin(mapping, url))
        return value;
    /* An origin in clear text that names https wants the client to change over, or the redirect would loop. */
    bool changes_over = url->secure && !mapping->at_origin.secure && !request->secure;
    return rules_url(request->secure || changes_over, changes_over ? rules_host_name(request->host) : request->host,
                     mapped.target, mapping->arena);
}

static slice_t map_relative(const mapping_t *mapping, const url_t *url, slice_t value)
{
    slice_t target;
    url_t as_it_is;
    if (!rules_undo_rewrite(mapping->route, mapping->request, url->target, mapping->arena, &target) ||
        slice_starts_with(target, SLICE("//")) || slice_starts_with(target, SLICE("/\\")))
        return value;
    bool means_the_same = rules_resolve(mapping->request, value, mapping->arena, &as_it_is) != REFERENCE_INVALID &&
                          slice_equal(as_it_is.target, target);
    return means_the_same ? value : target;
}

static bool has_host(slice_t reference)
{
    return slice_starts_with(reference, SLICE("//")) || text_starts_with(reference, SLICE("http://")) ||
           text_starts_with(reference, SLICE("https://"));
}

static slice_t map(const mapping_t *mapping, slice_t written)
{
    slice_t fragment = written, value = syntax_take_until(&fragment, "#");
    if (memchr(value.data, ' ', value.size))
        value = template_writable(value, mapping->arena);
    url_t url;
    if (rules_resolve(&mapping->at_origin, value, mapping->arena, &url) == REFERENCE_INVALID)
        return written;
    if (slice_starts_with(value, SLICE("//")) && names_client_host(mapping, &url))
        url.secure = mapping->request->secure;
    slice_t mapped = (has_host(value) ? map_url : map_relative)(mapping, &url, value);
    return mapped.data == value.data ? written : arena_join(mapping->arena, mapped, fragment);
}

void rules_map_locations(fields_t *fields, const conf_route_t *route, const request_head_t *request,
                         slice_t origin_target, arena_t *arena)
{
    if (!route->origin_host && !route_rewrites(route))
        return;
    mapping_t mapping = {route,
                         request,
                         {.secure = route->origin->servers.items[0].scheme == CONF_SCHEME_HTTPS,
                          .host = route->origin_host ? slice_of(route->origin_host) : request->host,
                          .target = origin_target},
                         arena};
    for (size_t i = 0; i < fields->count; i++) {
        field_t *field = &fields->items[i];
        if ((field->id == FIELD_LOCATION || field->id == FIELD_CONTENT_LOCATION) && field->value.size)
            field->value = map(&mapping, field->value);
    }
}
