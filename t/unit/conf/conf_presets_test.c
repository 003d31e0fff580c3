/* How a preset is expanded and merged. The linker takes this table, and leaves out the one of the real presets. */
#include <stdio.h>

#include "conf/presets.h"
#include "t/unit/conf/loading.h"
#include "t/unit/rules/routes.h"

const conf_preset_t conf_presets[] = {
    {"shop", "routes:\n"
             "  - {name: static, path: '*.css', cookies: {keep: [theme, skin]}, ttl: {default: 1m, max: 1m}}\n"
             "  - {name: index, path: /index, ttl: {max: 0}}\n"
             "  - {name: admin, path: /admin/, cache: false}\n"
             "  - {name: cron, path: /cron, methods: [POST], clients: [10.0.0.0/8], scheme: http, respond: 403}\n"
             "  - name: pages\n"
             "    ttl: {default: 1m, max: 2m, status: {404: 1s}}\n"
             "    cookies: {remove: [_ga]}\n"
             "    key: {cookies: [group], headers: [A], ignore_query: [utm_*]}\n"
             "    bypass: {cookies: [session], cookies_except: [form], query: [preview]}\n"
             "    response_headers: {set: {A: a, B: b}, remove: [C, D]}\n"},
    {"paths", "routes:\n"
              "  - {name: prefix, path: /p/}\n"
              "  - {name: suffix, path: '*.s'}\n"
              "  - {name: inner, path: '*/i/*'}\n"
              "  - {name: anchored, path_regex: '^/a(1|2)$', redirect: '/{1}'}\n"
              "  - {name: either, path_regex: '(?i)^/e1|[^/]\\^$|^/e2'}\n"
              "  - {name: loose, path_regex: '/b.og/'}\n"
              "  - {name: rest}\n"},
    {0},
};

enum { STATIC, INDEX, ADMIN, CRON, PAGES };

#define SHOP(keys) (accepted(MINIMAL "    preset: shop\n    " keys)->routes.items)

static void assert_names(conf_strings_t list, const char *expected)
{
    char joined[256] = "", *out = joined;
    for (size_t i = 0; i < list.count; i++)
        out += sprintf(out, "%s%s", i ? " " : "", list.items[i]);
    assert_string_equal(joined, expected);
}

static void a_preset_stands_in_its_routes_place(void **state)
{
    (void)state;
    const conf_t *conf = accepted(ORIGINS "routes:\n"
                                          "  - {origin: app, preset: shop, host: a.test, name: first}\n"
                                          "  - {origin: app, path: /own, name: 'shop/admin'}\n"
                                          "  - {origin: app, preset: shop, host: b.test}\n"
                                          "  - {origin: app, preset: shop}\n");
    const conf_route_t *routes = conf->routes.items;
    assert_int_equal(conf->routes.count, 16);
    assert_string_equal(routes[ADMIN].name, "first/admin");
    assert_string_equal(routes[ADMIN].host, "a.test");
    assert_string_equal(routes[ADMIN].preset, "shop");
    assert_string_equal(routes[ADMIN].origin->name, "app");
    assert_null(routes[CRON].origin);
    assert_null(routes[5].preset);
    assert_string_equal(routes[6 + ADMIN].name, "b.test/ shop/admin");
    assert_string_equal(routes[11 + ADMIN].name, "shop/admin #14");
    assert_string_equal(routes[11 + PAGES].name, "shop/pages");
}

static void the_flag_takes_the_last_route_with_an_origin(void **state)
{
    (void)state;
    const char *text = ORIGINS "routes: [{origin: app, path: /a}, {origin: app, path: /b}, {respond: 404}]";
    const conf_t *conf = accepted_with(text, strlen(text), (conf_flags_t){.preset = "shop"});
    assert_int_equal(conf->routes.count, 7);
    assert_string_equal(conf->routes.items[1 + ADMIN].path, "/b/admin/");
    conf = accepted_with("", 0, (conf_flags_t){.origin = "http://a", .preset = "shop"});
    assert_string_equal(conf->routes.items[PAGES].origin->servers.items[0].host, "a");
}

static void one_rate_limit_is_one_budget(void **state)
{
    (void)state;
    const conf_route_t *routes = SHOP("rate_limit: 5/s\n    host: a.test\n"
                                      "  - {origin: app, preset: shop, rate_limit: {rate: 9/s}, scheme: http}\n"
                                      "  - {origin: app, preset: shop, rate_limit: {rate: 7/s}, scheme: https}\n"
                                      "  - {origin: app, preset: shop, rate_limit: {rate: 1/s, zone: own}}");
    static const char *const zones[] = {"a.test/ shop/*", "shop/*", "shop/* #11", "own"};
    for (size_t i = 0; i < 19; i++)
        assert_string_equal(routes[i].rate_limit.zone, zones[(i + (i >= 14)) / 5]);
    assert_int_equal(routes[ADMIN].rate_limit.burst, 5);
    assert_null(SHOP("rate_limit: {}")[PAGES].rate_limit.zone);
}

static void both_sides_conditions_must_hold(void **state)
{
    (void)state;
    const conf_route_t *routes = SHOP("methods: [get, post]\n    clients: [10.1.0.0/16, 192.0.2.1]");
    assert_names(routes[PAGES].methods, "GET POST");
    assert_int_equal(routes[PAGES].clients.count, 2);
    assert_names(routes[CRON].methods, "POST");
    assert_int_equal(routes[CRON].clients.count, 1);
    assert_memory_equal(routes[CRON].clients.items, routes[PAGES].clients.items, sizeof(conf_range_t));
    assert_string_equal(SHOP("clients: 0.0.0.0/0")[CRON].name, "shop/cron");
    assert_string_equal(SHOP("methods: GET")[CRON].name, "shop/pages");
    assert_string_equal(SHOP("scheme: https")[CRON].name, "shop/pages");
    assert_string_equal(SHOP("clients: '::/0'")[CRON].name, "shop/pages");
}

static const char *part_for(const char *base, const char *path)
{
    char target[64];
    snprintf(target, sizeof(target), "%s%s", base, path);
    const conf_route_t *route = routes_match(routes_request(target), NULL).route;
    return route ? strrchr(route->name, '/') + 1 : "none";
}

static void paths_are_relative_to_the_routes_own(void **state)
{
    static const char *const cases[][2] = {
        {"/p/", "prefix"},   {"/x/p/", "rest"},   {"/x.s", "suffix"}, {"/i/", "inner"},   {"/x/i/y", "inner"},
        {"/a2", "anchored"}, {"/x/a2", "rest"},   {"/E1", "either"},  {"/e2x", "either"}, {"/x^", "either"},
        {"/x/e2", "rest"},   {"/blog/", "loose"}, {"/", "rest"}};
    static const char *const bases[] = {"", "/b.og"};
    for (size_t i = 0; i < CONF_COUNT_OF(bases); i++) {
        char yaml[64];
        snprintf(yaml, sizeof(yaml), "  - {origin: app, preset: paths, path: %s/}", bases[i]);
        routes_load(yaml);
        for (size_t j = 0; j < CONF_COUNT_OF(cases); j++)
            assert_string_equal(part_for(bases[i], cases[j][0]), cases[j][1]);
    }
    for (size_t j = 0; j < CONF_COUNT_OF(cases); j++) {
        assert_string_equal(part_for("/b.ogs", cases[j][0]), "none");
        assert_string_equal(part_for("/blog", cases[j][0]), "none");
    }
    routes_release(state);
}

static void own_keys_win_leaf_by_leaf(void **state)
{
    (void)state;
    const conf_route_t *routes = SHOP("ttl: {default: 5s, status: {410: 1h}}\n    key: {ignore_query: ref}\n"
                                      "    response_headers: {set: {a: own, c: own}, remove: b}");
    const conf_route_t *pages = &routes[PAGES];
    assert_int_equal(pages->ttl.fallback, 5 * CONF_SECOND);
    assert_int_equal(pages->ttl.max, 2 * CONF_MINUTE);
    assert_int_equal(pages->ttl.status.count, 2);
    assert_names(pages->key.ignore_query, "ref");
    assert_int_equal(pages->response_headers.set.count, 2);
    assert_string_equal(pages->response_headers.set.items[0].value, "own");
    assert_names(pages->response_headers.remove, "b d");
    assert_int_equal(routes[CRON].response_headers.set.count, 2);
    assert_false(SHOP("cache: false")[PAGES].cache);
}

static void a_longer_lifetime_is_for_the_pages(void **state)
{
    (void)state;
    const conf_route_t *routes = SHOP("ttl: {default: 1h}\n    cache: true");
    assert_int_equal(routes[PAGES].ttl.max, CONF_HOUR);
    assert_int_equal(routes[STATIC].ttl.max, CONF_MINUTE);
    assert_false(routes[ADMIN].cache);
    assert_int_equal(routes[ADMIN].ttl.fallback, 0);
    routes = SHOP("ttl: {default: 1h, max: 5m}");
    assert_int_equal(routes[PAGES].ttl.max, 5 * CONF_MINUTE);
    assert_int_equal(routes[INDEX].ttl.max, 0);
}

static void lists_that_keep_pages_apart_only_grow(void **state)
{
    (void)state;
    const conf_route_t *routes =
        SHOP("bypass: {cookies: [], query: a, cookies_except: b}\n    key: {cookies: c, headers: []}");
    assert_names(routes[PAGES].bypass.cookies, "session");
    assert_names(routes[PAGES].bypass.query, "a preview");
    assert_names(routes[PAGES].bypass.cookies_except, "b form");
    assert_names(routes[PAGES].key.cookies, "c group");
    assert_names(routes[PAGES].key.headers, "a");
    assert_names(routes[STATIC].cookies.keep, "c skin theme");
    assert_false(routes[STATIC].bypass.has_cookies_except);
}

static void a_cookie_filter_is_merged_safely(void **state)
{
    (void)state;
    const conf_route_t *routes = SHOP("cookies: {keep: [lang]}");
    assert_names(routes[PAGES].cookies.keep, "form group lang");
    assert_names(routes[PAGES].key.cookies, "group lang");
    assert_names(routes[PAGES].bypass.cookies_except, "_ga form");
    assert_names(routes[STATIC].cookies.keep, "lang skin theme");
    assert_names(routes[STATIC].key.cookies, "lang");

    routes = SHOP("cookies: {remove: [sk*]}");
    assert_names(routes[PAGES].cookies.remove, "_ga sk*");
    assert_names(routes[STATIC].cookies.keep, "theme");
}

static void mistakes_beside_a_preset_keep_their_places(void **state)
{
    (void)state;
    assert_mistakes((const mistake_t[]){
        {MINIMAL "    preset: shoe", "5:13", "use one of: shop, paths"},
        {MINIMAL "    preset: [shop]", "5:13", "one value"},
        {MINIMAL "    preset: shop\n    path: '/a/*'", "6:11", "plain prefix"},
        {MINIMAL "    preset: shop\n    path_regex: a", "6:17", "plain prefix"},
        {MINIMAL "    preset: shop\n    purge_by_get: true", "6:19", "a route of its own"},
        {MINIMAL "    preset: shop\n    ttl: {default: 5}", "6:20", "routes.ttl.default"},
        {MINIMAL "    preset: shop\n    tll: {}", "6:5", "did you mean \"ttl\"?"},
        {MINIMAL "    preset: shop\nlimits: {request_body: lots}", "6:24", "not a size"},
        {ORIGINS "routes: {origin: ap, preset: shop}", "3:18", "did you mean \"app\"?"},
        {ORIGINS "routes: {preset: shop}", "3:9", "\"origin\" is missing"},
        {"routes: {respond: 403, preset: shop}", "1:32", "a route with an origin"},
        {0},
    });
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_preset_stands_in_its_routes_place),
        cmocka_unit_test(the_flag_takes_the_last_route_with_an_origin),
        cmocka_unit_test(one_rate_limit_is_one_budget),
        cmocka_unit_test(both_sides_conditions_must_hold),
        cmocka_unit_test(paths_are_relative_to_the_routes_own),
        cmocka_unit_test(own_keys_win_leaf_by_leaf),
        cmocka_unit_test(a_longer_lifetime_is_for_the_pages),
        cmocka_unit_test(lists_that_keep_pages_apart_only_grow),
        cmocka_unit_test(a_cookie_filter_is_merged_safely),
        cmocka_unit_test(mistakes_beside_a_preset_keep_their_places),
    };
    return cmocka_run_group_tests(tests, enter_conf_folder, leave_conf_folder);
}
