/* Nothing that is outside the key shapes a stored response. */
#include "t/e2e/cache/steps.h"

#define TRUSTING "trusted_proxies: [127.0.0.2]"

static void echo_head(exchange_t *exchange, void *context)
{
    (void)context;
    exchange_plays(exchange, SEND(reply(200, FRESH, exchange->request->head)));
}

static void forged_forwarding_headers_never_reach_the_origin(rig_t *rig)
{
    static const char *const forgeries[] = {
        "X-Forwarded-Host: forged", "X-Forwarded-Proto: forged",   "X-Forwarded-For: forged",
        "X-Forwarded-Port: forged", "X-Forwarded-Prefix: /forged", "x-forwarded-scheme: forged",
        "Forwarded: host=forged",
    };
    crema_start(rig, TRUSTING);
    origin_always(rig->origin, CALL(echo_head, NULL));
    for_each (forgery, forgeries) {
        const char *path = new_path();
        assert_lacks(body_of(get(rig, path, *forgery)), "forged");
        assert_hit(get(rig, path), NULL);
        assert_header(last_request(rig), "X-Forwarded-Host", "site.test");
        assert_header(last_request(rig), "X-Forwarded-Proto", "http");
        assert_header(last_request(rig), "X-Forwarded-For", "127.0.0.1");
    }
}

static void trusted_proxy_is_believed(rig_t *rig)
{
    crema_start(rig, TRUSTING);
    origin_replies(rig, 200, FRESH, "page");
    fetch(rig, .from = "127.0.0.2",
          .headers = {"X-Forwarded-For: 192.0.2.1", "X-Forwarded-Host: outer.test", "X-Forwarded-Proto: https"});

    assert_header(last_request(rig), "X-Forwarded-For", "192.0.2.1, 127.0.0.2");
    assert_header(last_request(rig), "X-Forwarded-Proto", "https");
    assert_header(last_request(rig), "Host", "outer.test");
    assert_hit(
        fetch(rig, .from = "127.0.0.2",
              .headers = {"X-Forwarded-For: 192.0.2.2", "X-Forwarded-Host: outer.test", "X-Forwarded-Proto: https"}),
        "page");
}

static void what_a_trusted_proxy_says_is_in_the_key(rig_t *rig)
{
    static const char *const claims[] = {"X-Forwarded-Host: outer.test", "X-Forwarded-Proto: https",
                                         "Forwarded: host=outer.test", "X-Forwarded-Prefix: /outer"};
    crema_start(rig, TRUSTING);
    for_each (claim, claims) {
        const char *path = new_path();
        origin_replies(rig, 200, FRESH, "shaped");
        assert_body(fetch(rig, .from = "127.0.0.2", .path = path, .headers = {*claim}), "shaped");
        assert_fetched_again(rig, path);
    }
}

static void spellings_of_a_host_share_one_entry(rig_t *rig)
{
    origin_replies(rig, 200, FRESH, "page");
    assert_miss(get(rig, "/", "Host: SITE.test:80"), "page");
    assert_header(last_request(rig), "Host", "site.test");

    assert_hit(get(rig, "/", "Host: SITE.test"), "page");
    assert_hit(get(rig, "/", "Host: site.test:80"), "page");
    assert_hit(get(rig, "/"), "page");
}

static void different_urls_share_nothing(rig_t *rig)
{
    static const struct {
        const char *host, *path;
    } urls[] = {
        {"site.test", "/a/b"},   {"site.test:81", "/a/b"},  {"site.test:443", "/a/b"}, {"other.test", "/a/b"},
        {"site.test", "/A/b"},   {"site.test", "/a%2Fb"},   {"site.test", "/a//b"},    {"site.test", "/a/b?"},
        {"site.test", "/a/b?x"}, {"site.test", "/a/b%3Fx"}, {"site.test", "/a/./b"},   {"site.test", "/a/b%00"},
    };
    origin_always(rig->origin, SEND(reply(200, FRESH, "page")));
    for_each (url, urls) {
        assert_miss(get(rig, url->path, formatted("Host: %s", url->host)), "page");
        assert_header(last_request(rig), "Host", url->host);
    }
}

static void absolute_target_names_the_host_for_key_and_origin_alike(rig_t *rig)
{
    origin_replies(rig, 200, FRESH, "other's");
    assert_body(raw_ask(rig, RAW_GET("http://other.test/page") "\r\n"), "other's");
    assert_header(last_request(rig), "Host", "other.test");
    assert_string_equal(last_request(rig)->target, "/page");

    assert_hit(fetch(rig, .host = "other.test", .path = "/page"), "other's");
    assert_fetched_again(rig, "/page");
}

static void absolute_target_cannot_claim_https(rig_t *rig)
{
    origin_always(rig->origin, CALL(echo_head, NULL));
    assert_lacks(body_of(raw_ask(rig, RAW_GET("https://site.test/") "\r\n")), "X-Forwarded-Proto: https");
}

static void connection_cannot_remove_what_the_proxy_adds(rig_t *rig)
{
    origin_replies(rig, 200, FRESH, "page");
    get(rig, "/", "Connection: Host, X-Forwarded-For, X-Forwarded-Host, Via");
    assert_header(last_request(rig), "Host", "site.test");
    assert_header(last_request(rig), "X-Forwarded-For", "127.0.0.1");
    assert_header_has(last_request(rig), "Via", "crema");
}

static void get_with_a_body_passes(rig_t *rig)
{
    origin_replies(rig, 200, FRESH, "shaped");
    assert_not_stored(fetch(rig, .body = SLICE("q=forged")), "request-body");
    assert_body(last_request(rig), "q=forged");
    assert_fetched_again(rig, "/");
}

static void header_that_overrides_the_method_or_url_passes(rig_t *rig)
{
    static const char *const overrides[] = {"X-HTTP-Method-Override: DELETE", "X-Original-URL: /admin",
                                            "X-Rewrite-URL: /admin"};
    for_each (override, overrides) {
        const char *path = new_path();
        origin_replies(rig, 200, FRESH, "shaped");
        assert_not_stored(get(rig, path, *override), "override-header");
        assert_fetched_again(rig, path);
    }
}

static void path_that_escapes_its_route_is_not_stored(rig_t *rig)
{
    static const char *const paths[] = {"/static/../account", "/static/%2e%2e/account", "/static/..%2Faccount",
                                        "/static/..;/account"};
    crema_start(rig, "routes: [{origin: app, path: /static/, ttl: {override: 1h}}, {origin: app, cache: false}]");
    for_each (path, paths) {
        origin_replies(rig, 200, "", "alice's account");
        assert_not_stored(get(rig, *path, "Cookie: id=alice"), "ambiguous-path");
        assert_fetched_again(rig, *path);
    }
}

static void error_that_one_client_provoked_is_not_stored(rig_t *rig)
{
    static const int statuses[] = {400, 403, 413, 431};
    crema_start_route(rig, "ttl: {override: 1h}");
    for_each (status, statuses) {
        const char *path = new_path();
        origin_replies(rig, *status, "", "bad header");
        assert_status(get(rig, path, "X-Odd: provoking"), *status);
        assert_fetched_again(rig, path);
    }
}

RIG_MAIN(TEST(forged_forwarding_headers_never_reach_the_origin), TEST(trusted_proxy_is_believed),
         TEST(what_a_trusted_proxy_says_is_in_the_key), TEST(spellings_of_a_host_share_one_entry),
         TEST(different_urls_share_nothing), TEST(absolute_target_names_the_host_for_key_and_origin_alike),
         TEST(absolute_target_cannot_claim_https), TEST(connection_cannot_remove_what_the_proxy_adds),
         TEST(get_with_a_body_passes), TEST(header_that_overrides_the_method_or_url_passes),
         TEST(path_that_escapes_its_route_is_not_stored), TEST(error_that_one_client_provoked_is_not_stored))
