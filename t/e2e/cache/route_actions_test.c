/* Routes that choose their clients, answer themselves or rewrite. The unit tests have the tables of spellings. */
#include "t/e2e/admin/operator.h"
#include "t/e2e/restart/steps.h"

#define STAFF "127.0.0.2"
#define SPLIT "routes: [{name: staff, origin: inner, clients: [" STAFF "]}, {name: public, origin: app}]"

static json_t *explain(rig_t *rig, const char *query)
{
    return admin_get(rig, formatted("/explain?%s", query));
}

static void routes_answer_themselves(rig_t *rig)
{
    crema_start(rig, "log: {access: access.log}\ntrusted_proxies: [127.0.0.1]\nroutes:\n"
                     "- {scheme: http, host: tls.test, redirect: {to: 'https://{host}{target}'}}\n"
                     "- {path_regex: '^/old(.*)$', redirect: {to: '/new/{1}', status: 302}}\n"
                     "- {path: /ping, respond: {status: 204}, rate_limit: 1/h}\n"
                     "- {respond: {status: 403, body: Staff only.}, response_headers: {set: {X-Why: staff}}}");
    message_t *moved = fetch(rig, .host = "tls.test", .path = "/a?b");
    assert_status(moved, 308);
    assert_header(moved, "Location", "https://tls.test/a?b");
    assert_status(fetch(rig, .host = "tls.test", .headers = {"X-Forwarded-Proto: https"}), 403);
    assert_header(get(rig, "/olda"), "Location", "/new/a");
    assert_status(get(rig, "/old.."), 400);

    wire_t *raw = raw_connect(rig);
    raw_send(raw, "HEAD / HTTP/1.1\r\nHost: site.test\r\n\r\n" RAW_GET("/ping") "\r\n" RAW_GET("/") "\r\n");
    assert_header(raw_read_head(raw), "Content-Length", "11");
    assert_no_header(raw_read(raw), "Content-Type");
    assert_header(raw_read(raw), "X-Why", "staff");
    assert_status(get(rig, "/ping"), 429);
    assert_body(fetch(rig, .method = "POST", .body = slice_of(repeated("x", 100 * KIB))), "Staff only.");
    assert_body(fetch(rig, .method = "POST", .body = SLICE("x"), .version = CURL_HTTP_VERSION_2_PRIOR_KNOWLEDGE),
                "Staff only.");

    assert_int_equal(stat_of(rig, "rejections.forbidden"), 0);
    assert_int_equal(stat_of(rig, "rejections.rate-limit"), 1);
    assert_int_equal(stat_of(rig, "rejections.bad-request"), 1);
    eventually(strstr(rig_read(rig, "access.log").data, "\"GET /olda HTTP/1.1\" 302"));
    assert_string_equal(string_at(explain(rig, "url=" SITE "/olda"), "location"), "/new/a");
    assert_string_equal(string_at(explain(rig, "url=" SITE "/old.."), "code"), "refused");
    assert_int_equal(number_at(explain(rig, "url=" SITE "/"), "status"), 403);
}

static void guard_added_by_a_reload_covers_what_is_cached_and_every_spelling(rig_t *rig)
{
    static const char *const paths[] = {"/admin/a", "/%61dmin/a", "/admin/./a", "//admin/a", "/admin/../b"};
    origin_always(rig->origin, SEND(reply(200, FRESH, "secret")));
    for_each (path, paths)
        assert_body(get(rig, *path), "secret");
    crema_reload(rig->crema, "trusted_proxies: [127.0.0.3]\nroutes: [{path: /admin/, clients: [10.0.0.0/8], origin: "
                             "app}, {path: /admin/, respond: {status: 403}}, {origin: app}]");
    for_each (path, paths)
        assert_status(get(rig, *path, "X-Forwarded-For: 10.0.0.1"), 403);
    assert_status(raw_ask(rig, RAW_GET("http://SITE.test.:81/admin/a") "\r\n"), 403);
    assert_header(get(rig, "/b", "X-Original-URL: /admin/a"), "Cache-Control", "no-store");

    assert_miss(fetch(rig, .path = "/admin/a", .from = "127.0.0.3", .headers = {"X-Forwarded-For: 10.0.0.1"}),
                "secret");
    assert_status(get(rig, "/admin/a"), 403);
}

static void single_dots_are_cached_and_purged(rig_t *rig)
{
    static const char *const purges[] = {"{'urls': ['" SITE "/apt/pool/x.deb']}",
                                         "{'prefixes': ['" SITE "/apt/pool/']}",
                                         "{'urls': ['" SITE "/apt/././pool/x.deb']}"};
    for_each (json, purges) {
        cache_page(rig, "/apt/././pool/x.deb", "");
        assert_kept(rig, "/apt/././pool/x.deb");
        purge(rig, *json);
    }
    assert_fetched_again(rig, "/apt/././pool/x.deb");
    assert_string_equal(last_request(rig)->target, "/apt/././pool/x.deb");
}

static void assert_both(rig_t *rig, const char *path, const char *outcome)
{
    message_t *inside = fetch(rig, .path = path, .from = STAFF), *outside = get(rig, path);
    assert_body(inside, "staff");
    assert_cache_status(inside, outcome);
    assert_body(outside, "public");
    assert_cache_status(outside, outcome);
}

static void audiences_share_neither_entries_nor_fetches(rig_t *rig)
{
    origin_t *inner = origin_start(rig, .port = 0);
    origin_always(inner, SEND(reply(200, FRESH, "staff")));
    origin_always(rig->origin, SEND(reply(200, FRESH, "public")));
    const char *common = formatted(WITH_SNAPSHOT "\norigins: {app: {servers: [%s]}, inner: {servers: [%s]}}\n",
                                   origin_url(rig->origin), origin_url(inner));
    crema_start(rig, "%sroutes: [{origin: inner}]", common);
    assert_miss(get(rig, "/?id=1"), "staff");
    crema_reload(rig->crema, "%s" SPLIT, common);
    assert_both(rig, "/?id=1", "fwd=uri-miss");

    gate_t *slow = gate_create();
    origin_plays(inner, HOLD(slow), SEND(reply(200, FRESH, "staff")));
    message_t *held = fetch_start(rig, .path = "/?id=2", .from = STAFF);
    gate_await(slow);
    assert_miss(get(rig, "/?id=2"), "public");
    gate_open(slow);
    assert_body(held, "staff");

    purge(rig, "{'urls': ['" SITE "/?id=1']}");
    assert_both(rig, "/?id=1", "fwd=uri-miss");
    assert_status(fetch(rig, .method = "POST", .path = "/?id=1"), 200);
    assert_both(rig, "/?id=1", "fwd=uri-miss");
    restart_warm(rig->crema);
    assert_both(rig, "/?id=2", "hit");

    assert_contains(string_at(explain(rig, "url=" SITE "/?id=2"), "reason"), "client=ADDRESS");
    json_t *answer = explain(rig, "client=" STAFF "&url=" SITE "/?id=2");
    assert_string_equal(string_at(answer, "route"), "staff");
    assert_string_equal(string_at(answer, "code"), "fresh");
    assert_error(admin_fetch(rig, .path = "/explain?client=me&url=" SITE), 400, "is not an address");
}

static void rewrite_is_hidden_from_the_client_and_the_cache(rig_t *rig)
{
    crema_start(rig, "routes:\n"
                     "- {origin: app, path_regex: '^/p/(\\d+)$', rewrite: {path: '/products/{1}'},"
                     "   key: {ignore_query: [utm]}, stale_while_revalidate: 1h}\n"
                     "- {origin: app, path: /api/, rewrite: {strip_prefix: /api},"
                     "   request_headers: {set: {Host: inner.test}}}");
    origin_replies(rig, 200, FRESH ETAG("1") "Content-Location: /products/8\r\n", "old");
    assert_header(get(rig, "/p/7?utm=1&a"), "Content-Location", "/p/8");
    assert_string_equal(last_request(rig)->target, "/products/7?a");
    assert_string_equal(string_at(explain(rig, "url=" SITE "/p/7?a"), "origin_target"), "/products/7?a");
    advance(rig, MINUTE);
    origin_replies(rig, 304, FRESH "Content-Location: /products/9\r\n", "");
    assert_hit(get(rig, "/p/7?a&utm=2"), "old");
    assert_string_equal(origin_request(rig->origin, 1)->target, "/products/7?a");
    eventually(strcmp(string_at(explain(rig, "url=" SITE "/p/7?a"), "code"), "fresh") == 0);
    assert_header(get(rig, "/p/7?a"), "Content-Location", "/p/9");
    purge(rig, "{'urls': ['" SITE "/p/7?a&utm=3']}");
    assert_fetched_again(rig, "/p/7?a");

    origin_replies(rig, 301, formatted(FRESH "Location: %s/items/\r\n", origin_url(rig->origin)), "");
    assert_header(get(rig, "/api/items"), "Location", SITE "/api/items/");
    assert_header(get(rig, "/api/items"), "Location", SITE "/api/items/");

    cache_page(rig, "/api/items/1", "");
    origin_replies(rig, 201, "Location: http://inner.test/items/1\r\n", "");
    assert_header(fetch(rig, .method = "POST", .path = "/api/items/"), "Location", SITE "/api/items/1");
    assert_fetched_again(rig, "/api/items/1");
    assert_status(get(rig, "/api/../api/items"), 400);
}

RIG_MAIN(TEST(routes_answer_themselves), TEST(guard_added_by_a_reload_covers_what_is_cached_and_every_spelling),
         TEST(single_dots_are_cached_and_purged), TEST(audiences_share_neither_entries_nor_fetches),
         TEST(rewrite_is_hidden_from_the_client_and_the_cache))
