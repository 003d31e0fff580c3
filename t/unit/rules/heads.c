#include "t/unit/rules/heads.h"

#include "proxy/base/text.h"
#include "proxy/rules/route_index.h"
#include "proxy/rules/syntax.h"
#include "store/base/varint.h"

static arena_t arena;

arena_t *heads_arena(void)
{
    return &arena;
}

int heads_release(void **state)
{
    (void)state;
    arena_free(&arena);
    return 0;
}

fields_t heads_fields(slice_t lines)
{
    fields_t fields = {0};
    while (lines.size) {
        slice_t line = slice_split(&lines, '\n');
        slice_t name = slice_split(&line, ':');
        if (text_is_token(name))
            fields_add_named(&fields, &arena, name, text_trim(line));
    }
    return fields;
}

request_head_t *heads_request(const char *method, const char *target, const char *lines)
{
    request_head_t *request = arena_alloc(&arena, sizeof *request);
    *request = (request_head_t){.method = method_of(slice_of(method)),
                                .method_name = slice_of(method),
                                .host = SLICE("site.test"),
                                .target = slice_of(target),
                                .fields = heads_fields(slice_of(lines))};
    return request;
}

request_head_t *heads_get(const char *lines)
{
    return heads_request("GET", "/page", lines);
}

response_head_t *heads_response(unsigned status, const char *lines)
{
    response_head_t *response = arena_alloc(&arena, sizeof *response);
    *response = (response_head_t){.status = status, .fields = heads_fields(slice_of(lines))};
    return response;
}

conf_route_t *heads_route(void)
{
    conf_route_t *route = arena_alloc(&arena, sizeof *route);
    *route = (conf_route_t){.host = "*",
                            .path = "/",
                            .cache = true,
                            .ttl = {.override = CONF_UNSET, .max = CONF_UNSET},
                            .stale_if_error = 5 * MINUTE};
    return route;
}

const conf_t *heads_conf(void)
{
    static conf_route_t route;
    static conf_t conf = {.routes = {&route, 1}};
    if (!conf.pool) {
        route = *heads_route();
        conf.pool = conf_pool_create();
        route_index_build(&conf, conf.pool);
    }
    return &conf;
}

slice_t heads_text(const fields_t *fields)
{
    builder_t text = {.arena = &arena};
    fields_for_each (field, fields)
        builder_add(&text, arena_join(&arena, field->name, SLICE(": "), field->value, SLICE("\n")));
    return builder_slice(&text);
}

slice_t heads_tags_text(slice_t run)
{
    builder_t text = {.arena = &arena};
    for (slice_t tag; varint_take_slice(&run, &tag);)
        builder_add(&text, arena_join(&arena, tag, SLICE("|")));
    return builder_slice(&text);
}
