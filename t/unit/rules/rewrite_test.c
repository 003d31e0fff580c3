/* Redirects, rewritten paths, and the way back for Location. */
#include "proxy/base/memory.h"
#include "proxy/rules/location.h"
#include "proxy/rules/readings.h"
#include "proxy/rules/rewrite.h"
#include "proxy/rules/template.h"
#include "t/unit/rules/heads.h"
#include "t/unit/rules/routes.h"
#include "t/unit/unit.h"

#define REFUSED "refused"
#define ANY "path_regex: '^/r(.*)$', "

static const conf_route_t *route;

static void use(const char *keys)
{
    route = routes_load(arena_printf(heads_arena(), "- {%s}\n", keys).data)->routes.items;
}

/* The Location, or the origin's target. */
static slice_t sent(const char *text)
{
    const request_head_t *request = routes_request(text);
    route_match_t match = routes_match(request, NULL);
    slice_t result;
    bool is_sent = match.route && (route->action == CONF_ACTION_REDIRECT
                                       ? template_redirect(route, request, match.path, heads_arena(), &result)
                                       : rules_rewrite(route, request, request->target, heads_arena(), &result));
    return is_sent ? result : SLICE(REFUSED);
}

static void placeholders_are_filled_in(void **state)
{
    (void)state;
    use("redirect: {to: 'https://{host}{target}'}");
    assert_slice(sent("http://Site.test:8080/a%20b//c/../d?e=%26&f=\\"), "https://site.test/a%20b//c/../d?e=%26&f=\\");
    assert_slice(sent("http://[::1]:81/"), "https://[::1]/");
    assert_slice(sent("OPTIONS *"), "https://site.test/");
    use("redirect: {to: '{scheme}://new.test/docs{path}?{query}'}");
    assert_slice(sent("https://a.test/b?c=d"), "https://new.test/docs/b?c=d");
    assert_slice(sent("/b"), "http://new.test/docs/b");
    use("path_regex: '^/(x)?(\\d+)/(.*)$', redirect: {to: '/{3}/{1}{2}#top'}");
    assert_slice(sent("/12/caf%C3%A9%20au%2Flait?dropped"), "/caf%C3%A9%20au%2Flait/12#top");
    use("redirect: {to: 'https://new.test{target}?from=old'}");
    assert_slice(sent("/a"), "https://new.test/a?from=old");
    assert_slice(sent("/a?b"), "https://new.test/a?b&from=old");
}

static void a_client_cannot_choose_the_host(void **state)
{
    (void)state;
    use(ANY "redirect: {to: '/{1}'}");
    assert_slice(sent("/r///evil.test"), "/evil.test");
    assert_slice(sent("/r\\evil.test"), "/%5Cevil.test");
    assert_slice(sent("/rhttps://evil.test"), "/https://evil.test");
    use(ANY "redirect: {to: '/{1}/evil.test'}");
    assert_slice(sent("/r"), "/evil.test");
    use("redirect: {to: '{path}/'}");
    assert_slice(sent("//evil.test"), "/evil.test/");
    assert_slice(sent("/\\evil.test"), "/%5Cevil.test/");
}

static void a_client_cannot_add_a_header_or_a_parameter(void **state)
{
    (void)state;
    use(ANY "redirect: {to: '/new{1}?q={1}&path={path}&next={target}&all={query}'}");
    assert_slice(sent("/r%0D%0AA:b"), "/new%0D%0AA:b?q=%0D%0AA:b&path=/r%0D%0AA:b&next=/r%250D%250AA:b&all=");
    assert_slice(sent("/r&a=+?b=&c"),
                 "/new&a=+?q=%26a%3D%2B&path=/r%26a%3D%2B&next=/r%26a%3D%2B%3Fb%3D%26c&all=b%3D%26c");
    /* Only a decoded reading matches here. */
    use("path_regex: '^/old/([^%]*)$', redirect: {to: '/new/{1}'}");
    assert_slice(sent("/%6fld/a%0d%0aB:c"), "/new/a%0D%0AB:c");
    use("redirect: {to: '/find/{query}'}");
    assert_slice(sent("/?a/b?c"), "/find/a%2Fb%3Fc");
}

static void a_client_cannot_climb_out_of_a_folder(void **state)
{
    (void)state;
    static const char *const routes[] = {ANY "redirect: {to: 'https://new.test/files/{1}'}",
                                         ANY "origin: app, rewrite: {path: '/files/{1}'}"};
    static const char *const climbs[] = {"/r..",    "/r../x",  "/r%2e%2E/x", "/r..%2fx",    "/r%252e%252e%255cx",
                                         "/r..\\x", "/r..;/x", "/r..%00",    "/ra/../../rx"};
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        use(routes[i]);
        for (size_t j = 0; j < COUNT_OF(climbs); j++)
            assert_slice(sent(climbs[j]), REFUSED);
    }
    assert_slice(sent("/r..a/b..?../.."), "/files/..a/b..?../..");
    use("origin: app, rewrite: {path: '/sites/{host}{path}'}");
    assert_slice(sent("http://../a"), REFUSED);
    assert_slice(sent("http://./other.test/a"), REFUSED);
    use("origin: app, rewrite: {strip_prefix: /api}");
    assert_slice(sent("/api/../api/x"), REFUSED);
}

static void a_prefix_is_stripped_where_a_segment_ends(void **state)
{
    (void)state;
    static const char *const routes[] = {"origin: app, rewrite: {strip_prefix: /api}",
                                         "origin: app, rewrite: {strip_prefix: /api/}"};
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        use(routes[i]);
        assert_slice(sent("/api/a%2Fb?c=/api"), "/a%2Fb?c=/api");
        assert_slice(sent("/api?a"), "/?a");
        assert_slice(sent("/api//host/a"), "/host/a");
        assert_slice(sent("/apiary"), "/apiary");
        assert_slice(sent("OPTIONS *"), "*");
    }
    use("origin: app, rewrite: {strip_prefix: /caf\xc3\xa9}");
    assert_slice(sent("/caf%c3%a9/a"), "/a");
}

static void a_rewrite_keeps_the_query_unless_it_places_it(void **state)
{
    (void)state;
    use(ANY "origin: app, rewrite: {path: '/products/{1}'}");
    assert_slice(sent("/r1?a=b"), "/products/1?a=b");
    use(ANY "origin: app, rewrite: {path: '/index.php?title={1}&site=public'}");
    assert_slice(sent("/rA?title=B&x=title&si%74e=inner&y=1;title[]=C&titles"),
                 "/index.php?title=A&site=public&x=title&titles");
    use("origin: app, rewrite: {path: '/site{target}'}");
    assert_slice(sent("/a?b"), "/site/a?b");
}

static slice_t mapped(const char *text, const char *location)
{
    response_head_t *response = heads_response(302, arena_printf(heads_arena(), "Location: %s", location).data);
    rules_map_locations(&response->fields, route, routes_request(text), sent(text), heads_arena());
    return fields_value(&response->fields, FIELD_LOCATION);
}

#define assert_unmapped(text, location) assert_slice(mapped(text, location), location)

static void a_stripped_prefix_is_put_back(void **state)
{
    (void)state;
    use("origin: app, rewrite: {strip_prefix: /api}");
    assert_slice(mapped("/api/a", "/login?next=/a#b"), "/api/login?next=/a#b");
    assert_slice(mapped("/api/a", "http://site.test"), "http://site.test/api/");
    assert_slice(mapped("/api/a", "https://SITE.test/b c"), "https://site.test/api/b%20c");
    assert_slice(mapped("https://site.test/api/a", "//site.test/b"), "https://site.test/api/b");
    assert_slice(mapped("/api/a", "http://site.test:3000/b"), "http://site.test/api/b");
    assert_slice(mapped("https://site.test:81/api/a", "http://10.0.0.1:3000/b"), "https://site.test:81/api/b");
    assert_slice(mapped("/api/a", "http://[fd00::1]/b"), "http://site.test/api/b");
    assert_slice(mapped("/api/a", "../../b"), "/api/b");
    assert_slice(mapped("/api", "b"), "/api/b");
    assert_unmapped("/api/a/b", "../c?d");
    assert_unmapped("/api/a", "http://other.test/b");
    assert_unmapped("/api/a", "http://10.0.0.1:3001/b");
    assert_unmapped("/api/a", "http://site.test:81/b");
    assert_unmapped("/api/a", "app://site.test/b");
    assert_unmapped("/apiary", "/b");
}

static void the_origins_host_becomes_the_clients(void **state)
{
    (void)state;
    use("origin: app, request_headers: {set: {Host: Inner.test}}");
    assert_slice(mapped("https://site.test:81/", "http://inner.test/a?b"), "https://site.test:81/a?b");
    assert_slice(mapped("/", "http://inner.test:3000/a"), "http://site.test/a");
    assert_slice(mapped("/", "https://inner.test/a"), "https://site.test/a");
    assert_unmapped("/", "/a/../b");
    assert_unmapped("/", "http://inner.test.other.test/");
    assert_unmapped("/", "http://inner.test@other.test/");
    use("origin: tls, request_headers: {set: {Host: inner.example}}");
    assert_slice(mapped("/", "https://inner.example:443/a"), "http://site.test/a");
    use("origin: app");
    assert_unmapped("/", "http://10.0.0.1:3000/a");
}

static void a_template_is_undone_where_it_can_be(void **state)
{
    (void)state;
    use("origin: app, path_regex: '^/(\\w+)/p/(\\d+)$', rewrite: {path: '/products/{2}/{1}.html'}");
    assert_slice(mapped("/en/p/1", "/products/23/fr.html?a"), "/fr/p/23?a");
    assert_unmapped("/en/p/1", "/products/all/fr.html");
    assert_unmapped("/en/p/1", "/login");
    assert_slice(mapped("/en/p/1", "http://10.0.0.1:3000/login"), "http://site.test/login");
    use("origin: app, rewrite: {path: '/sites/{host}{path}'}");
    assert_slice(mapped("/a", "/sites/site.test/caf%c3%a9/"), "/caf%C3%A9/");
    assert_unmapped("/a", "/sites/other.test/b");
    assert_unmapped("/a", "/sites/site.test//evil.test");
    use("origin: app, path_regex: '^/wiki/(.*)$', rewrite: {path: '/index.php?title={1}'}");
    assert_slice(sent("/wiki/A&b?c"), "/index.php?title=A%26b&c");
    assert_slice(mapped("/wiki/A", "/index.php?title=B&action=edit"), "/wiki/B?action=edit");
    assert_unmapped("/wiki/A", "/index.php?search=B");
}

static const char *draw_text(uint64_t *seed, const char *start)
{
    static const char *const pieces[] = {"/", "/", ".", "..", "%", "%2e", "%2f", "%25", "%0d%0a", "%20", "\\",
                                         ";", "?", "&", "=",  "@", ":",   "a",   "2e",  "in",     "\xff"};
    for (size_t count = random_below(seed, 8); count; count--)
        start = arena_printf(heads_arena(), "%s%s", start, pieces[random_below(seed, COUNT_OF(pieces))]).data;
    return start;
}

static void assert_is_own_path(slice_t target)
{
    assert_true(rules_target_is_valid(target));
    assert_false(slice_starts_with(target, SLICE("//")) || slice_starts_with(target, SLICE("/\\")));
}

static void any_path_stays_in_its_folder_and_any_location_on_its_host(void **state)
{
    (void)state;
    static const char *const routes[] = {
        ANY "redirect: {to: '/in/.{1}{query}?a={path}'}", ANY "origin: app, rewrite: {path: '/in/{1}.?a={1}&{query}'}",
        ANY "origin: app, rewrite: {path: '/in/{1}'}", "origin: app, rewrite: {path: '/in{target}'}"};
    uint64_t seed = 1;
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        use(routes[i]);
        for (size_t j = 0; j < 1500; j++) {
            const char *asked = draw_text(&seed, "/r");
            slice_t target = sent(asked);
            if (slice_equal(target, SLICE(REFUSED)))
                continue;
            assert_is_own_path(target);
            assert_true(slice_starts_with(reading_eager(rules_target_path(target), heads_arena()), SLICE("/in/")));
            if (route->origin)
                assert_is_own_path(mapped(asked, draw_text(&seed, "/in/")));
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(placeholders_are_filled_in),
        cmocka_unit_test(a_client_cannot_choose_the_host),
        cmocka_unit_test(a_client_cannot_add_a_header_or_a_parameter),
        cmocka_unit_test(a_client_cannot_climb_out_of_a_folder),
        cmocka_unit_test(a_prefix_is_stripped_where_a_segment_ends),
        cmocka_unit_test(a_rewrite_keeps_the_query_unless_it_places_it),
        cmocka_unit_test(a_stripped_prefix_is_put_back),
        cmocka_unit_test(the_origins_host_becomes_the_clients),
        cmocka_unit_test(a_template_is_undone_where_it_can_be),
        cmocka_unit_test(any_path_stays_in_its_folder_and_any_location_on_its_host),
    };
    return cmocka_run_group_tests(tests, NULL, routes_release);
}
