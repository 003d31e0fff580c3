/* What a route matches and does, as it is read, and the mistakes in that. */
#include <unistd.h>

#include "t/unit/conf/loading.h"

static void conditions_are_read_and_name_the_route(void **state)
{
    (void)state;
    const conf_t *conf = accepted("routes:\n"
                                  "  - {scheme: http, host: A.test, respond: 200}\n"
                                  "  - {methods: [post, GET, GET], path: /a, respond: 200}\n"
                                  "  - {clients: [10.0.0.0/8, '::1'], respond: 200}\n"
                                  "  - {path_regex: \"^/(\\t)\", respond: 200}\n"
                                  "  - {path_regex: \"^/(\\t)\", respond: 200}\n");
    static const char *const names[] = {"http://a.test/", "*/a GET,POST", "*/ from 10.0.0.0/8,...", "*~^/(?)",
                                        "*~^/(?) #5"};
    const conf_route_t *routes = conf->routes.items;
    for (size_t i = 0; i < CONF_COUNT_OF(names); i++)
        assert_string_equal(routes[i].name, names[i]);
    assert_int_equal(conf->origins.count, 0);
    assert_null(routes[0].origin);
    assert_int_equal(routes[0].scheme, CONF_MATCH_HTTP);
    assert_int_equal(routes[1].methods.count, 2);
    assert_int_equal(routes[2].clients.count, 2);
    assert_non_null(routes[3].path_regex.code);
    assert_ptr_equal(routes[3].path_regex.code, routes[4].path_regex.code);
}

static void a_template_is_cut_into_parts(void **state)
{
    (void)state;
    const conf_route_t *route =
        accepted("routes: {path_regex: (a)(b), redirect: 'https://{host}/\xC3\xA9{2}'}")->routes.items;
    const conf_part_t *parts = route->redirect.to.parts.items;
    assert_int_equal(route->action, CONF_ACTION_REDIRECT);
    assert_int_equal(route->redirect.status, 308);
    assert_int_equal(route->redirect.to.parts.count, 4);
    assert_string_equal(parts[0].text, "https://");
    assert_int_equal(parts[1].kind, CONF_PART_HOST);
    assert_string_equal(parts[2].text, "/%C3%A9");
    assert_int_equal(parts[3].group, 2);
}

static void assert_page(const conf_page_t *page, unsigned status, const char *type, const char *body)
{
    assert_int_equal(page->status, status);
    assert_string_equal(page->type, type);
    assert_slice(((slice_t){page->body, page->size}), body);
}

static void pages_are_read_at_the_load(void **state)
{
    (void)state;
    write_conf_file("pages/down.HTML", "<p>Back soon.");
    write_conf_file("pages/busy.json", "{}");
    const conf_route_t *routes =
        accepted("routes:\n"
                 "  - {respond: 403, error_pages: {503: pages/busy.json, 502: pages/down.HTML}}\n"
                 "  - respond: {body: Hello.}\n"
                 "  - respond: {status: 410, file: pages/down.HTML, type: a/b}\n")
            ->routes.items;
    assert_page(&routes[0].respond, 403, "text/plain; charset=utf-8", "");
    assert_page(&routes[0].error_pages.items[0], 502, "text/html; charset=utf-8", "<p>Back soon.");
    assert_page(&routes[0].error_pages.items[1], 503, "application/json", "{}");
    assert_page(&routes[1].respond, 200, "text/plain; charset=utf-8", "Hello.");
    assert_page(&routes[2].respond, 410, "a/b", "<p>Back soon.");
    assert_ptr_equal(routes[2].respond.body, routes[0].error_pages.items[0].body);
}

static void an_absent_key_differs_from_an_empty_one(void **state)
{
    (void)state;
    const conf_route_t *plain = accepted(MINIMAL)->routes.items;
    assert_false(plain->cookies.has_keep || plain->key.has_keep_query || plain->request_body);
    assert_int_equal(plain->ttl.max, CONF_UNSET);
    assert_int_equal(plain->timeouts.stalled, CONF_UNSET);
    assert_int_equal(plain->upgrades.count, 1);
    assert_string_equal(plain->upgrades.items[0], "websocket");

    const conf_route_t *bare = accepted(MINIMAL "    cookies: {keep: []}\n    key: {keep_query: []}\n    upgrades: []\n"
                                                "    ttl: {max: 0, status: {410: 1h, 404: 0}}\n")
                                   ->routes.items;
    assert_true(bare->cookies.has_keep && bare->key.has_keep_query);
    assert_int_equal(bare->upgrades.count, 0);
    assert_int_equal(bare->ttl.max, 0);
    assert_int_equal(bare->ttl.status.items[0].status, 404);
    assert_int_equal(bare->ttl.status.items[1].lifetime, CONF_HOUR);
}

static void a_route_does_one_thing(void **state)
{
    (void)state;
    assert_mistakes((const mistake_t[]){
        {MINIMAL "    redirect: /a", "5:15", "\"redirect\" cannot go with \"origin\""},
        {MINIMAL "    respond: 403", "5:14", "\"respond\" cannot go with \"origin\""},
        {"routes: {redirect: /a, respond: 403}", "1:33", "cannot go with \"redirect\""},
        {"routes: {respond: 403, ttl: {default: 1s}}", "1:24", "\"ttl\" is for routes with an origin"},
        {"routes: {redirect: /a, rewrite: {path: /b}}", "1:24", "this one has \"redirect\""},
        {"routes: [{respond: 403}, {origin: app}]", "1:1", "no origins"},
        {"routes: {redirect: {to: /a, status: 200}}", "1:37", "301, 302, 303, 307 or 308"},
        {"routes: {redirect: {status: 301}}", "1:20", "\"to\" is missing"},
        {"routes: {respond: 101}", "1:19", "from 200 to 599"},
        {"routes: {respond: {status: 204, body: a}}", "1:19", "has no body"},
        {"routes: {respond: {body: a, file: ca.pem}}", "1:35", "cannot go with \"body\""},
        {"routes: {respond: {type: \"a/b\\r\\nC: d\"}}", "1:26", "not a media type"},
        {"routes: {respond: {type: html}}", "1:26", "not a media type"},
        {0},
    });
}

static void wrong_conditions_and_rules_get_a_mend(void **state)
{
    (void)state;
    write_conf_file("huge.html", "");
    assert_int_equal(truncate("huge.html", CONF_MIB + 1), 0);
    assert_mistakes((const mistake_t[]){
        {MINIMAL "    scheme: htps", "5:13", "did you mean"},
        {MINIMAL "    methods: []", "5:14", "the list is empty"},
        {MINIMAL "    methods: GET, HEAD", "5:14", "not one method"},
        {MINIMAL "    clients: []", "5:14", "the list is empty"},
        {MINIMAL "    path: /a\n    path_regex: b", "5:11", "cannot go with \"path_regex\""},
        {MINIMAL "    path_regex: ''", "5:17", "is empty"},
        {MINIMAL "    path_regex: |\n      ^/a\n", "5:17", "ends in a line break"},
        {MINIMAL "    path_regex: a\n    purge_by_get: true", "6:19", "cannot go with path_regex"},
        {MINIMAL "    rewrite: {strip_prefix: api}", "5:29", "not a plain prefix"},
        {MINIMAL "    rewrite: {strip_prefix: /a, path: /b}", "5:39", "cannot go with"},
        {MINIMAL "    cookies: {keep: a, remove: b}", "5:32", "cannot go with \"keep\""},
        {MINIMAL "    ttl: {status: {4xx: 1s}}", "5:20", "not a status from 200 to 599"},
        {MINIMAL "    ttl: {status: {404: 1s, 0404: 2s}}", "5:29", "not a status"},
        {MINIMAL "    ttl: {status: {404: 30}}", "5:25", "has no unit"},
        {MINIMAL "    ignore_vary: [Origin, COOKIE]", "5:27", "cannot be ignored"},
        {MINIMAL "    ignore_vary: Authorization", "5:18", "cannot be ignored"},
        {MINIMAL "    ignore_vary: accept-encoding", "5:18", "cannot be ignored"},
        {MINIMAL "    ignore_vary: '*'", "5:18", "not a header's name"},
        {MINIMAL "    upgrades: [websocket, H2C]", "5:27", "past every route"},
        {MINIMAL "    upgrades: HTTP/2.0", "5:15", "past every route"},
        {MINIMAL "    upgrades: tcp,h2c", "5:15", "not one protocol"},
        {MINIMAL "    error_pages: {200: ca.pem}", "5:19", "not a status from 400 to 599"},
        {MINIMAL "    error_pages: {502: absent.html}", "5:24", "No such file"},
        {MINIMAL "    error_pages: {502: huge.html}", "5:24", "larger than 1MiB"},
        {MINIMAL "    timeouts: {connect: 0}", "5:25", "at least 1ms"},
        {0},
    });
}

static void a_bad_expression_is_marked_at_its_fault(void **state)
{
    (void)state;
    assert_mistakes((const mistake_t[]){
        {MINIMAL "    path_regex: ^/a)b", "5:20", "unmatched closing parenthesis"},
        {MINIMAL "    path_regex: '^/a)b'", "5:21", "at offset 3"},
        {MINIMAL "    path_regex: '\xC3\xA9'')b'", "5:21", "at offset 3"},
        {MINIMAL "    path_regex: \"\\\\d)b\"", "5:21", "at offset 2"},
        {MINIMAL "    path_regex: '^/(a'", "5:22", "missing closing parenthesis"},
        /* The text is not as it stands in the file, so only the offset tells. */
        {MINIMAL "    path_regex: '${CREMA_UNSET:-ab})'", "5:17", "at offset 2"},
        {MINIMAL "    path_regex: >-\n      ab)\n", "5:17", "at offset 2"},
        {0},
    });
}

#define REDIRECT(to) "routes: {path_regex: (a), redirect: '" to "'}"

static void no_template_lets_a_client_choose_the_host(void **state)
{
    (void)state;
    assert_mistakes((const mistake_t[]){
        {REDIRECT("https://example.com{1}"), "1:57", "{1} is part of the host"},
        {REDIRECT("https://{1}.example.com/"), "1:46", "{1} is part of the host"},
        {REDIRECT("https://example.com{query}"), "1:57", "{query} is part of the host"},
        {REDIRECT("https://example.com:{1}/"), "1:58", "{1} is part of the host"},
        {REDIRECT("https://example.com{host}/"), "1:57", "{host} is part of the host"},
        {REDIRECT("//{1}/"), "1:40", "{1} is part of the host"},
        {REDIRECT("https://{path}"), "1:37", "no valid host"},
        {REDIRECT("https:///{1}"), "1:37", "no valid host"},
        {REDIRECT("https://example.com@{host}"), "1:58", "part of the host"},
        {REDIRECT("https:{path}"), "1:37", "neither a URL nor a path"},
        {REDIRECT("{1}"), "1:37", "neither a URL nor a path"},
        {REDIRECT("{query}"), "1:37", "neither a URL nor a path"},
        {REDIRECT("/\\{1}"), "1:39", "%5C"},
        {REDIRECT("/a b"), "1:40", "%20"},
        {REDIRECT("/{uri}"), "1:39", "no placeholder starts at \"{uri}\""},
        {REDIRECT("/{0}"), "1:39", "no placeholder"},
        {REDIRECT("/a}"), "1:40", "no placeholder"},
        {REDIRECT("/{1}/{2}"), "1:43", "no {2}, since path_regex has 1 group;"},
        {"routes: {redirect: \"/a\\r\\nSet-Cookie: b\"}", "1:20", "%0D"},
        {MINIMAL "    rewrite: {path: '/{1}'}", "5:23", "the route has none"},
        {MINIMAL "    rewrite: {path: '{host}/a'}", "5:21", "must start with /"},
        {0},
    });
    accepted(REDIRECT("{scheme}://www.{host}:8443{path}?a={1}&{query}"));
    accepted(REDIRECT("https://[::1]{target}"));
    accepted(REDIRECT("{path}/"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(conditions_are_read_and_name_the_route),
        cmocka_unit_test(a_template_is_cut_into_parts),
        cmocka_unit_test(pages_are_read_at_the_load),
        cmocka_unit_test(an_absent_key_differs_from_an_empty_one),
        cmocka_unit_test(a_route_does_one_thing),
        cmocka_unit_test(wrong_conditions_and_rules_get_a_mend),
        cmocka_unit_test(a_bad_expression_is_marked_at_its_fault),
        cmocka_unit_test(no_template_lets_a_client_choose_the_host),
    };
    return cmocka_run_group_tests(tests, enter_conf_folder, leave_conf_folder);
}
