/* Input: a Host value, a target and fields, a line each. Normal forms are stable, a path that climbs out of a route
 * is not cached under it, a stranger cannot move the key, and a key splits into the URL that the origin is sent. */
#include "proxy/base/memory.h"
#include "proxy/rules/forwarded.h"
#include "proxy/rules/key.h"
#include "proxy/rules/route_index.h"
#include "proxy/rules/routing.h"
#include "t/fuzz/property.h"
#include "t/unit/rules/heads.h"

static void check_route(const request_head_t *request)
{
    static const conf_route_t routes[] = {{.host = "*", .path = "/static/"}, {.host = "*.test:81", .path = "*.css"}};
    static conf_t conf = {.routes = {routes, COUNT_OF(routes)}};
    if (!conf.pool) {
        conf.pool = conf_pool_create();
        route_index_build(&conf, conf.pool);
    }
    route_match_t match = rules_route(&conf, request, NULL, heads_arena());
    slice_t path = rules_remove_dot_segments(rules_target_path(request->target), heads_arena());
    require(slice_equal(path, rules_remove_dot_segments(path, heads_arena())));
    if (match.route == &routes[0] && !match.ambiguous)
        require(slice_starts_with(path, SLICE("/static/")));
}

static void check_key(request_head_t request, bool trusted)
{
    arena_t *arena = heads_arena();
    conf_route_t *route = heads_route();
    route->key = (conf_key_t){.ignore_query = STRINGS("utm_*"), .headers = STRINGS("x-a"), .cookies = STRINGS("lang")};
    slice_t host = request.host;
    request.fields = fields_share(&request.fields, arena, 0);
    slice_t material = rules_forward(&request, &(peer_t){SLICE_INIT("192.0.2.1"), trusted}, arena);
    require(trusted || (material.size == 0 && !request.secure && slice_equal(request.host, host)));
    require(fields_count(&request.fields, FIELD_X_FORWARDED_HOST) == 1);
    require(slice_equal(fields_value(&request.fields, FIELD_X_FORWARDED_HOST), request.host));

    cache_key_t key = rules_key(&request, route, material, arena);
    url_t url;
    require(rules_split_url(slice_split(&key.bytes, '\n'), arena, &url));
    require(url.secure == request.secure && slice_equal(url.host, request.host) && slice_equal(url.target, key.target));
    require(slice_equal(key.target, rules_strip_query(key.target, route, arena)));
    if (rules_resolve(&request, fields_value(&request.fields, FIELD_REFERER), arena, &url) != REFERENCE_INVALID)
        require(rules_target_is_valid(url.target));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice_t input = fuzz_input(data, size), again;
    request_head_t *request = heads_get("");
    bool has_host = rules_normalise_host(slice_split(&input, '\n'), false, heads_arena(), &request->host);
    request->target = arena_join(heads_arena(), SLICE("/"), slice_split(&input, '\n'));
    request->fields = heads_fields(input);
    if (has_host && rules_target_is_valid(request->target)) {
        require(rules_normalise_host(request->host, false, heads_arena(), &again) && slice_equal(again, request->host));
        check_route(request);
        check_key(*request, false);
        check_key(*request, true);
    }
    return heads_release(NULL);
}
