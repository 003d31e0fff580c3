#include "proxy/base/memory.h"
#include "proxy/rules/route.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

static const conf_route_t routes[] = {
    {.name = "port", .host = "port.test:80", .path = "/"},
    {.name = "literal", .host = "[::1]", .path = "/"},
    {.name = "subdomain", .host = "*.site.test", .path = "/"},
    {.name = "static", .host = "site.test", .path = "/static/"},
    {.name = "styles", .host = "site.test", .path = "*.css"},
    {.name = "glob", .host = "site.test", .path = "/a/*/b*c"},
    {.name = "written", .host = "site.test", .path = "/caf\xc3\xa9/"},
    {.name = "escaped", .host = "site.test", .path = "/th%C3%A9/"},
    {.name = "site", .host = "site.test", .path = "/"},
    {.name = "public", .host = "*", .path = "/public/"},
};

/* The route's name, with a question mark if it is ambiguous. */
static slice_t route_of(const char *host, const char *target)
{
    conf_t conf = {.routes = {routes, COUNT_OF(routes)}};
    route_match_t match = rules_route(&conf, false, slice_of(host), slice_of(target), heads_arena());
    return match.route ? arena_printf(heads_arena(), "%s%s", match.route->name, match.ambiguous ? "?" : "")
                       : SLICE("none");
}

static void hosts_match_by_name_and_perhaps_port(void **state)
{
    (void)state;
    assert_slice(route_of("port.test", "/"), "port");
    assert_slice(route_of("port.test:81", "/"), "none");
    assert_slice(route_of("[::1]:81", "/"), "literal");
    assert_slice(route_of("a.b.site.test:81", "/"), "subdomain");
    assert_slice(route_of("site.test.:81", "/"), "site");
    assert_slice(route_of("offsite.test", "/"), "none");
    assert_slice(route_of("offsite.test", "/public/a"), "public");
}

static void paths_match_by_prefix_or_glob_and_never_by_query(void **state)
{
    (void)state;
    assert_slice(route_of("site.test", "/static/a.css"), "static");
    assert_slice(route_of("site.test", "/static"), "site");
    assert_slice(route_of("site.test", "/a.css?v=/../1"), "styles");
    assert_slice(route_of("site.test", "/a?.css"), "site");
    assert_slice(route_of("site.test", "/a/x/b/y/bcc"), "glob");
    assert_slice(route_of("site.test", "/a/x/bcd"), "site");
    assert_slice(route_of("site.test", "*"), "site");
}

static void a_disguised_path_gets_no_other_routes_caching(void **state)
{
    (void)state;
    static const char *const disguises[] = {"/static/../account",  "/static/%2e%2E/account", "/static/..%2faccount",
                                            "/static/..\\account", "/static/..;/account",    "/account;x.css",
                                            "/account%3Bx.css",    "/account%3F.css",        "/account%23.css",
                                            "/account%00.css",     "/account%0a.css"};
    for (size_t i = 0; i < COUNT_OF(disguises); i++)
        assert_slice(route_of("site.test", disguises[i]), "site?");
    assert_slice(route_of("site.test", "/account/..%2fstatic/a"), "static?");
    assert_slice(route_of("site.test", "/static/../account/..%2fstatic/a"), "static?");
    assert_slice(route_of("site.test", "/static/%3f/../../account"), "static?");
    assert_slice(route_of("site.test", "//%73tatic/a"), "static?");
    assert_slice(route_of("other.test", "/public/../admin"), "none");
}

static void ordinary_escapes_are_not_ambiguous(void **state)
{
    (void)state;
    assert_slice(route_of("site.test", "/static/a%20b%2Fc//.d;v=1%"), "static");
    assert_slice(route_of("site.test", "/.well-known/a"), "site");
    assert_slice(route_of("site.test", "/caf%C3%A9/a"), "written");
    assert_slice(route_of("site.test", "/th%c3%a9/a"), "escaped");
}

static void some_requests_bypass_the_cache(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    route->bypass = (conf_bypass_t){STRINGS("session*"), STRINGS("x-preview")};
    assert_int_equal(rules_bypass(heads_get("Cookie: my_session=session\nX-Other: 1"), route), MISS_NONE);
    assert_int_equal(rules_bypass(heads_request("HEAD", "/", ""), route), MISS_NONE);
    assert_int_equal(rules_bypass(heads_get("Cookie: a=1\nCookie: b=2;session_id=3"), route), MISS_BYPASS);
    assert_int_equal(rules_bypass(heads_get("Cookie: a=1,Session =3"), route), MISS_BYPASS);
    assert_int_equal(rules_bypass(heads_get("X_Preview:"), route), MISS_BYPASS);
    assert_int_equal(rules_bypass(heads_get("x-http-method-override: POST"), route), MISS_OVERRIDE);
    assert_int_equal(rules_bypass(heads_get("X_Original_URL: /a"), route), MISS_OVERRIDE);
    assert_int_equal(rules_bypass(heads_get("If-Match: *"), route), MISS_PRECONDITION);
    assert_int_equal(rules_bypass(heads_request("POST", "/", ""), route), MISS_METHOD);
    route->cache = false;
    assert_int_equal(rules_bypass(heads_request("POST", "/", ""), route), MISS_ROUTE);
}

static void edits_remove_and_replace_every_line(void **state)
{
    (void)state;
    conf_header_t set = {.name = "x-a", .spelled = "X-A", .value = "new"};
    conf_header_edits_t edits = {.set = {&set, 1}, .remove = STRINGS("cookie")};
    fields_t fields = heads_fields(SLICE("x-a: 1\nCookie: a\nX_A: 2\nB: 3\nCookie: b"));
    rules_edit_fields(&fields, &edits, heads_arena());
    assert_slice(heads_text(&fields), "B: 3\nX-A: new\n");
    assert_false(fields_has(&fields, FIELD_COOKIE));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hosts_match_by_name_and_perhaps_port),
        cmocka_unit_test(paths_match_by_prefix_or_glob_and_never_by_query),
        cmocka_unit_test(a_disguised_path_gets_no_other_routes_caching),
        cmocka_unit_test(ordinary_escapes_are_not_ambiguous),
        cmocka_unit_test(some_requests_bypass_the_cache),
        cmocka_unit_test(edits_remove_and_replace_every_line),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
