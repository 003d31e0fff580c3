#include "proxy/base/memory.h"
#include "proxy/rules/route.h"
#include "proxy/rules/syntax.h"
#include "t/unit/rules/heads.h"
#include "t/unit/rules/routes.h"
#include "t/unit/unit.h"

#define STAFF "10.1.2.3"
#define STRANGER "192.0.2.1"

static int load_unguarded(void **state)
{
    (void)state;
    routes_load("- {name: port, origin: app, host: 'port.test:80'}\n"
                "- {name: literal, origin: app, host: '[::1]'}\n"
                "- {name: subdomain, origin: app, host: '*.site.test'}\n"
                "- {name: static, origin: app, host: site.test, path: /static/}\n"
                "- {name: styles, origin: app, host: site.test, path: '*.css'}\n"
                "- {name: glob, origin: app, host: site.test, path: '/a/*/b*c'}\n"
                "- {name: written, origin: app, host: site.test, path: /caf\xc3\xa9/}\n"
                "- {name: escaped, origin: app, host: site.test, path: /th%C3%A9/}\n"
                "- {name: site, origin: app, host: site.test}\n"
                "- {name: public, origin: app, path: /public/}\n");
    return 0;
}

/* The route's name, with a question mark if it is ambiguous. */
static slice_t route_for(const char *client, const char *request)
{
    route_match_t match = routes_match(routes_request(request), client);
    return match.route ? arena_printf(heads_arena(), "%s%s", match.route->name, match.ambiguous ? "?" : "")
                       : slice_of(match.refusal ? "refused" : "none");
}

static slice_t route_of(const char *host, const char *target)
{
    return route_for(NULL, arena_printf(heads_arena(), "http://%s%s", host, target).data);
}

static const char *repeat(const char *before, const char *text, size_t times, const char *after)
{
    builder_t all = {.arena = heads_arena()};
    builder_add(&all, slice_of(before));
    while (times--)
        builder_add(&all, slice_of(text));
    builder_add(&all, (slice_t){after, strlen(after) + 1});
    return all.data;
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
    assert_slice(route_for(NULL, "OPTIONS *"), "site");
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
    assert_slice(route_of("site.test", "/static/./a"), "static");
    assert_slice(route_of("site.test", "/caf%C3%A9/a"), "written");
    assert_slice(route_of("site.test", "/th%c3%a9/a"), "escaped");
}

static void every_condition_must_hold(void **state)
{
    (void)state;
    routes_load("- {name: all, origin: app, scheme: https, methods: [PUT, GET], clients: [10.0.0.0/8], path: /a}\n"
                "- {name: regex, origin: app, path_regex: '^/p/\\d+$'}\n"
                "- {name: plain, origin: app, scheme: http}\n");
    assert_slice(route_for(STAFF, "PUT https://site.test/a"), "all");
    assert_slice(route_for(STAFF, "PUT http://site.test/a"), "plain");
    assert_slice(route_for(STAFF, "HEAD https://site.test/a"), "none");
    assert_slice(route_for(STRANGER, "PUT https://site.test/a"), "none");
    assert_slice(route_for(NULL, "PUT https://site.test/a"), "none");
    assert_slice(route_for(NULL, "/p/12?q=x"), "regex");
    assert_slice(route_for(NULL, "/p/12x"), "plain");
}

/* Where the system forbids making code, as the service's unit does, PCRE2 interprets as it does under (*NO_JIT). */
static void an_expression_that_runs_too_long_takes_no_other_route(void **state)
{
    (void)state;
    static const char *const modes[] = {"", "(*NO_JIT)"};
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        routes_load(arena_printf(heads_arena(),
                                 "- {name: nested, respond: {status: 403}, path_regex: '%s^/n/(a+)+$'}\n"
                                 "- {name: unanchored, respond: {status: 403}, path_regex: '%s[^/]+\\.(php|cgi)$'}\n"
                                 "- {name: open, origin: app}\n",
                                 modes[i], modes[i])
                        .data);
        assert_slice(route_for(NULL, repeat("/n/", "a", 40, "!")), "refused");
        assert_slice(route_for(NULL, repeat("/", "a", 30000, "/a.txt")), "refused");
        assert_slice(route_for(NULL, repeat("/", "a", 200, "/a.txt")), "open");
        assert_slice(route_for(NULL, repeat("/n/", "a", 30000, "")), "nested");
    }
}

static int load_guards(void **state)
{
    (void)state;
    routes_load("- {name: staff, origin: app, path: /admin/, clients: [10.0.0.0/8]}\n"
                "- {name: guard, respond: {status: 403}, path: /admin/}\n"
                "- {name: guard2, respond: {status: 403}, path: '*.sql'}\n"
                "- {name: guard3, respond: {status: 403}, path: /%7Eroot}\n"
                "- {name: guard4, respond: {status: 403}, host: secret.test}\n"
                "- {name: guard5, respond: {status: 405}, path: /wiki/, methods: [DELETE]}\n"
                "- {name: reads, origin: app, path: /api/, methods: [GET, POST]}\n"
                "- {name: writes, origin: tls, path: /api/}\n"
                "- {name: moved, origin: app, path: /v1/, rewrite: {strip_prefix: /v1}}\n"
                "- {name: static, origin: app, path: /static/}\n"
                "- {name: clean, origin: app, path: /clean/, request_headers: {remove: [X-Original-URL]}}\n"
                "- {name: open, origin: app}\n");
    return 0;
}

static void no_spelling_dodges_a_guard(void **state)
{
    (void)state;
    static const char *const requests[] = {
        "/%61dmin/", "/%2561dmin/", "/%25%36%31dmin/", "/admin%2Fx", "//admin/", "/./admin/", "/x/../admin/",
        "/x/%2e%2e/admin/", "/x/%252e%252e%252fadmin/", "/x/..;/admin/", "/x\\..\\admin\\", "/x%5c..%5cadmin/",
        "/admin;a=1/", "/;/admin/", "/admin%3Ba/", "/admin/../x", "/admin/..%2fx", "/admin/x%3F/../../y",
        /* Only an origin that takes some steps and not others finds the guarded path in these. */
        "/%61dmin/../x", "/a%2Fb/../admin/", "/a/../admin/..%2Fx", "/a//../../admin//../x", "/a\\b/../admin/",
        "/a%3F/../admin/", "//host/admin/", "/\\host/admin/", "/a.sq%6c", "/a.sql;.jpg", "/a.sql%00.jpg",
        "/a.sql%3F.jpg", "/a.sql/x/..", "/a.sql/.", "/~root", "/%7eroot", "http://SECRET.test./",
        "http://secret.test..:81/", "/x\nX-Original-URL: /admin/", "/x\nX_Rewrite_URL: http://a/%61dmin/?b",
        "/x\nX-Original-URL: admin/", "delete /wiki/a", "POST /wiki/a\nX-HTTP-Method-Override: delete",
        "/wiki/a\nX-Method-Override: GET, DELETE", "/ADMIN/", "/%41dmin/", "/A.Sql", "DELETE /Wiki/a"};
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        if (!slice_starts_with(route_for(STRANGER, requests[i]), SLICE("guard")))
            fail_msg("%s went to %s", requests[i], route_for(STRANGER, requests[i]).data);
}

static void readings_that_differ_over_a_restricted_or_rewriting_route_are_refused(void **state)
{
    (void)state;
    assert_slice(route_for(STAFF, "/admin/../x"), "refused");
    assert_slice(route_for(STRANGER, "PUT /api/../x"), "refused");
    assert_slice(route_for(STRANGER, "PUT /%61pi/x"), "refused");
    assert_slice(route_for(STRANGER, "POST /api/x\nX-HTTP-Method: PUT"), "refused");
    assert_slice(route_for(STRANGER, "/x/../v1/y"), "refused");
    assert_slice(route_for(STRANGER, "/v1/y\nX-Original-URL: /v1/y"), "refused");
    assert_slice(route_for(STRANGER, repeat("/%", "25", 100, "61dmin/")), "refused");
    assert_slice(route_for(STRANGER, "/x\nX-HTTP-Method: A, B, C"), "refused");
}

static void harmless_spellings_pass_beside_guards(void **state)
{
    (void)state;
    static const char *const requests[] = {"/apt/./x.deb",
                                           "/@scope%2Fname",
                                           "/a//b;v=1",
                                           "/wiki/C%23_%28a%3Ab%29",
                                           "/img/https%3A%2F%2Fa.test%2Fb%2520c.jpg%3Fw%3D1",
                                           "/100%",
                                           "/a..b/..c",
                                           "/x?/../admin/",
                                           "POST /x\nX-HTTP-Method-Override: DELETE"};
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        assert_slice(route_for(STRANGER, requests[i]), "open");
    assert_slice(
        route_for(STRANGER, repeat("/img/w_1;q=1/https%3A%2F%2Fa.test%2Fb.jpg%3Fn%3Da%25252Fb", "x", 2000, "")),
        "open");
    assert_slice(route_for(STAFF, "/admin/./a%2Fb"), "staff");
    assert_slice(route_for(STRANGER, "/v1/a%2Fb"), "moved");
    assert_slice(route_for(STRANGER, "/static/../x"), "open?");
    assert_slice(route_for(STRANGER, "/clean/\nX-Original-URL: /admin/"), "clean");
}

static void only_a_refusal_ignores_the_case_of_its_path(void **state)
{
    (void)state;
    routes_load("- {name: page, origin: app, path: /Secret/page}\n"
                "- {name: hidden, respond: 404, path: /Secret/}\n"
                "- {name: stars, respond: 403, path: '/*/My_*.bak'}\n"
                "- {name: gone, respond: 410, path: /Gone}\n"
                "- {name: moved, redirect: /about, path: /About}\n"
                "- {name: open, origin: app}\n");
    assert_slice(route_for(NULL, "/Secret/page"), "page");
    assert_slice(route_for(NULL, "/sECRET/page"), "hidden");
    assert_slice(route_for(NULL, "/a/mY_b.BAK"), "stars");
    assert_slice(route_for(NULL, "/a/my-b.bak"), "open");
    assert_slice(route_for(NULL, "/gone"), "open");
    assert_slice(route_for(NULL, "/about"), "open");
}

static void the_lack_of_a_route_guards_those_who_are_turned_away(void **state)
{
    (void)state;
    routes_load("- {name: staff, origin: app, clients: [10.0.0.0/8]}\n- {name: public, origin: app, path: /public/}\n");
    assert_slice(route_for(STRANGER, "/public/a%2Fb/../../admin"), "refused");
    assert_slice(route_for(STRANGER, "/public/a\nX-Original-URL: /admin"), "refused");
    assert_slice(route_for(STRANGER, "/public/a%2Fb"), "public");
    assert_slice(route_for(STAFF, "/public/a%2Fb/../../admin"), "staff?");
}

static void a_guard_ahead_of_all_paths_refuses_no_spelling(void **state)
{
    (void)state;
    routes_load("- {name: tls, scheme: http, redirect: 'https://{host}{target}'}\n"
                "- {name: api, origin: app, path: /api/}\n- {name: open, origin: app}\n");
    assert_slice(route_for(NULL, repeat("https://a.test/%", "25", 100, "41")), "open");
    assert_slice(route_for(NULL, "/c%23"), "tls");
}

static void an_escaped_end_draws_no_redirect_for_what_is_before_it(void **state)
{
    (void)state;
    const conf_t *conf = routes_load("- {name: slash, path_regex: '[^/]$', redirect: '{path}/'}\n"
                                     "- {name: guard, respond: 403, path: '*.sql'}\n- {name: open, origin: app}\n");
    assert_slice(route_for(NULL, "/tags/c%23/"), "open");
    assert_slice(route_for(NULL, "/why%253F/"), "open");
    assert_slice(route_for(NULL, "/tags/c%23"), "slash");
    assert_slice(route_for(NULL, "/a.sql%3F/"), "guard?");
    assert_ptr_equal(rules_route_of_key(conf, SLICE("http://a.test/tags/c%23/"), heads_arena()),
                     &conf->routes.items[2]);
}

static const char *key_for(const char *client, const char *request)
{
    const request_head_t *head = routes_request(request);
    return arena_printf(heads_arena(), "http://site.test%.*s%.*s", SLICE_ARGS(head->target),
                        SLICE_ARGS(routes_match(head, client).audience))
        .data;
}

static const char *route_of_key(const conf_t *conf, const char *key)
{
    const conf_route_t *route = rules_route_of_key(conf, slice_of(key), heads_arena());
    return route ? route->name : "none";
}

static void each_audience_has_a_key_that_leads_back_to_its_route(void **state)
{
    (void)state;
    const conf_t *conf = routes_load("- {name: banned, respond: {status: 403}, clients: [198.51.100.0/24]}\n"
                                     "- {name: uploads, origin: tls, methods: [PUT]}\n"
                                     "- {name: staff, origin: app, path: /split, clients: [10.0.0.0/8]}\n"
                                     "- {name: gets, origin: app, path: /gets, methods: [GET]}\n"
                                     "- {name: rest, origin: app}\n");
    assert_string_equal(key_for(STAFF, "/page"), "http://site.test/page");
    assert_string_equal(key_for(STAFF, "/gets"), "http://site.test/gets");
    assert_string_equal(route_of_key(conf, key_for(STAFF, "/page")), "rest");
    assert_string_equal(route_of_key(conf, key_for(STAFF, "/gets")), "gets");
    assert_string_equal(route_of_key(conf, key_for(STAFF, "POST /gets")), "rest");
    assert_string_equal(route_of_key(conf, key_for(STAFF, "PUT /page")), "uploads");
    assert_string_equal(route_of_key(conf, key_for(STAFF, "/split")), "staff");
    assert_string_equal(route_of_key(conf, key_for(STRANGER, "/split")), "rest");
    assert_string_equal(route_of_key(conf, "http://site.test/split"), "none");
}

static void some_requests_bypass_the_cache(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    route->bypass = (conf_bypass_t){.cookies = STRINGS("session*"), .headers = STRINGS("x-preview")};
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
        cmocka_unit_test_setup(hosts_match_by_name_and_perhaps_port, load_unguarded),
        cmocka_unit_test_setup(paths_match_by_prefix_or_glob_and_never_by_query, load_unguarded),
        cmocka_unit_test_setup(a_disguised_path_gets_no_other_routes_caching, load_unguarded),
        cmocka_unit_test_setup(ordinary_escapes_are_not_ambiguous, load_unguarded),
        cmocka_unit_test(every_condition_must_hold),
        cmocka_unit_test(an_expression_that_runs_too_long_takes_no_other_route),
        cmocka_unit_test_setup(no_spelling_dodges_a_guard, load_guards),
        cmocka_unit_test_setup(readings_that_differ_over_a_restricted_or_rewriting_route_are_refused, load_guards),
        cmocka_unit_test_setup(harmless_spellings_pass_beside_guards, load_guards),
        cmocka_unit_test(only_a_refusal_ignores_the_case_of_its_path),
        cmocka_unit_test(the_lack_of_a_route_guards_those_who_are_turned_away),
        cmocka_unit_test(a_guard_ahead_of_all_paths_refuses_no_spelling),
        cmocka_unit_test(an_escaped_end_draws_no_redirect_for_what_is_before_it),
        cmocka_unit_test(each_audience_has_a_key_that_leads_back_to_its_route),
        cmocka_unit_test(some_requests_bypass_the_cache),
        cmocka_unit_test(edits_remove_and_replace_every_line),
    };
    return cmocka_run_group_tests(tests, NULL, routes_release);
}
