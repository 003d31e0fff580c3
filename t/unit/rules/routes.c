#include "t/unit/rules/routes.h"

#include <arpa/inet.h>

#include "proxy/rules/route_index.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

static conf_t *loaded;

const conf_t *routes_load(const char *yaml)
{
    slice_t text = arena_printf(heads_arena(),
                                "origins:\n  app: {servers: [http://10.0.0.1:3000, \"http://[fd00::1]\"]}\n"
                                "  tls: {servers: [https://inner.example]}\nroutes:\n%s",
                                yaml);
    conf_error_t error;
    conf_release(loaded);
    loaded = conf_load_text(text.data, text.size, &(conf_flags_t){0}, &error);
    if (loaded)
        route_index_build(loaded, loaded->pool);
    else
        fail_msg("%s", error.message);
    return loaded;
}

int routes_release(void **state)
{
    conf_release(loaded);
    loaded = NULL;
    return heads_release(state);
}

request_head_t *routes_request(const char *text)
{
    slice_t fields = slice_of(text), line = slice_split(&fields, '\n');
    request_head_t *request = heads_get(fields.data);
    if (memchr(line.data, ' ', line.size)) {
        request->method_name = slice_split(&line, ' ');
        request->method = method_of(request->method_name);
    }
    url_t url = {.host = request->host, .target = line};
    assert_true(line.data[0] != 'h' || rules_split_url(line, heads_arena(), &url));
    request->secure = url.secure;
    request->host = url.host;
    request->target = url.target;
    return request;
}

route_match_t routes_match(const request_head_t *request, const char *client)
{
    address_t address = {.v4.sin_family = AF_INET};
    assert_true(!client || inet_pton(AF_INET, client, &address.v4.sin_addr) == 1);
    return rules_route(loaded, request, client ? &address : NULL, heads_arena());
}
