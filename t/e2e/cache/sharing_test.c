/* The keys of a route that decide who shares a response, and for how long. */
#include "t/e2e/cache/steps.h"

#define FOR_A_YEAR "Cache-Control: s-maxage=31536000\r\n"
#define BY_COOKIE FRESH "Vary: Cookie\r\n"

static const char *setting_for(rig_t *rig, const char *path)
{
    return string_at(admin_get(rig, formatted("/explain?url=http://site.test%s", path)), "setting");
}

static void max_ttl_holds_through_a_renewal_and_a_reload(rig_t *rig)
{
    crema_start_route(rig, "ttl: {max: 1m}");
    const char *page = prime(rig, FOR_A_YEAR "Age: 500\r\n" ETAG("1"), "page");
    assert_cache_status(get(rig, page), "hit; ttl=60");

    advance(rig, MINUTE);
    assert_string_equal(setting_for(rig, page), "routes[].ttl.max");
    origin_replies(rig, 304, FOR_A_YEAR "Age: 500\r\n", "");
    assert_cache_status(get(rig, page), "fwd-status=304");
    assert_cache_status(get(rig, page), "hit; ttl=60");

    crema_reload(rig->crema, "routes: [{origin: app, ttl: {max: 10s}}]");
    assert_cache_status(get(rig, page), "hit; ttl=10");
    advance(rig, 10 * SECOND);
    origin_replies(rig, 503, "", "deploying");
    assert_body(get(rig, page), "page");

    origin_replies(rig, 200, "", "alice");
    assert_not_stored(get(rig, "/api/me", "Cookie: id=alice"), "no-lifetime");
}

static void status_ttl_stores_errors_but_none_in_place_of_a_page(rig_t *rig)
{
    crema_start_route(rig, "ttl: {status: {404: 30s, 503: 5s}}");
    origin_replies(rig, 404, "", "nothing");
    get(rig, "/missing");
    assert_cache_status(get(rig, "/missing"), "hit; ttl=30");
    origin_replies(rig, 302, "Location: /\r\n", "");
    assert_not_stored(get(rig, "/moved"), "no-lifetime");
    assert_string_equal(setting_for(rig, "/moved"), "routes[].ttl.status");

#define GZIP "Accept-Encoding: gzip"
    origin_replies(rig, 200, FRESH "Content-Encoding: gzip\r\n", "page");
    get(rig, "/page", GZIP);
    origin_always(rig->origin, SEND(reply(503, "Vary: Accept-Encoding\r\n", "busy")));
    get(rig, "/other");
    assert_hit(get(rig, "/other"), "busy");
    assert_not_stored(get(rig, "/page", GZIP, "Range: bytes=1-2"), "status");
    advance(rig, 61 * SECOND);
    assert_body(get(rig, "/page", GZIP), "page");
    assert_body(get(rig, "/page", GZIP), "page");
}

static void visitors_share_a_page_whatever_cookies_are_filtered_out(rig_t *rig)
{
    crema_start_route(rig, "cookies: {keep: [lang]}, bypass: {cookies: [my_session]}");
    origin_replies(rig, 200, BY_COOKIE, "anyone");
    assert_miss(get(rig, "/", "Cookie: _ga=first"), "anyone");
    assert_no_header(last_request(rig), "Cookie");
    for (int visitor = 0; visitor < 20; visitor++)
        assert_hit(get(rig, "/", formatted("Cookie: _ga=%d", visitor)), "anyone");
    assert_header(get(rig, "/"), "Vary", "Cookie");

    origin_replies(rig, 200, BY_COOKIE, "deutsch");
    assert_miss(get(rig, "/", "Cookie: _ga=1;lang=de"), "deutsch");
    assert_header(last_request(rig), "Cookie", "lang=de");
    assert_hit(
        fetch(rig, .headers = {"Cookie: lang=de", "Cookie: _ga=2"}, .version = CURL_HTTP_VERSION_2_PRIOR_KNOWLEDGE),
        "deutsch");

    const struct {
        fetch_t fetch;
        const char *reason;
    } skipping[] = {
        {{.headers = {"Cookie: _ga=1; my_session=2"}}, "bypass"},
        {{.headers = {"Cookie: _ga=1; my.session=2"}}, "bypass"},
        {{.headers = {"Cookie: _ga=1; lang=de, id=2"}}, "ambiguous-cookie"},
        {{.headers = {"Cookie: _ga=1", "If-Match: *"}}, "precondition"},
        {{.headers = {"Cookie: _ga=1"}, .method = "GET", .body = SLICE("a")}, "request-body"},
        {{.headers = {"Cookie: _ga=1", "Connection: Upgrade", "Upgrade: websocket"}}, "upgrade"},
        {{.headers = {"Cookie: _ga=1"}, .method = "POST", .body = SLICE("a")}, "method"},
    };
    for_each (item, skipping) {
        origin_replies(rig, 200, FRESH "Content-Location: /\r\n", "personal");
        assert_not_stored(await_end(client_start(rig, &item->fetch)), item->reason);
        assert_header(last_request(rig), "Cookie", item->fetch.headers[0] + strlen("Cookie: "));
    }
}

static void hidden_cookie_is_not_replaced_because_the_origin_missed_it(rig_t *rig)
{
    crema_start(rig, "routes: [{origin: app, path: /shared, cookies: {keep: []}, set_cookie: strip}, "
                     "{origin: app, cookies: {keep: []}}]");
    origin_replies(rig, 200, "Set-Cookie: token=new\r\n", "form for new");
    origin_replies(rig, 200, FRESH, "form for old");
    message_t *form = get(rig, "/form", "Cookie: token=old");
    assert_body(form, "form for old");
    assert_no_header(form, "Set-Cookie");
    assert_cache_status(form, "fwd=bypass; fwd-status=200; detail=set-cookie");
    assert_header(last_request(rig), "Cookie", "token=old");
    assert_fetched_again(rig, "/form");

    origin_replies(rig, 302, "Set-Cookie: token=new\r\nSet-Cookie: id=1\r\n", "");
    assert_header(get(rig, "/link-that-works-once", "Cookie: token=old"), "Set-Cookie", "token=new, id=1");

    origin_replies(rig, 200, FRESH "Set-Cookie: token=new\r\nSet-Cookie: seen=1\r\n", "page");
    assert_header(get(rig, "/shared", "Cookie: token=old"), "Set-Cookie", "seen=1");
    assert_hit(get(rig, "/shared"), "page");
}

static void kept_and_sorted_query_is_what_the_origin_and_purges_see(rig_t *rig)
{
    crema_start(
        rig, "purge: {allow: [127.0.0.1]}\nroutes: [{origin: app, key: {keep_query: [page, tag], sort_query: true}}]");
    origin_always(rig->origin, SEND(reply(200, FRESH, "list")));
    assert_miss(get(rig, "/list?tag=z&x=1&page=2&tag=a"), "list");
    assert_string_equal(last_request(rig)->target, "/list?page=2&tag=z&tag=a");
    assert_hit(get(rig, "/list?page=2&tag=z&y&tag=a"), "list");
    assert_miss(get(rig, "/list?page=2&tag=a&tag=z"), "list");

    assert_status(fetch(rig, .method = "PURGE", .path = "/list?tag=z&tag=a&z=1&page=2"), 200);
    assert_miss(get(rig, "/list?page=2&tag=z&tag=a"), "list");
    fetch(rig, .method = "PUT", .path = "/list?tag=z&z=1&tag=a&page=2", .body = SLICE("new"));
    assert_string_equal(last_request(rig)->target, "/list?tag=z&z=1&tag=a&page=2");
    assert_miss(get(rig, "/list?page=2&tag=z&tag=a"), "list");

    assert_not_stored(get(rig, "/list?tag=a&page=1", "Signature: s"), "authorization");
    assert_string_equal(last_request(rig)->target, "/list?tag=a&page=1");
}

static void ignored_vary_splits_no_page_but_still_splits_refusals(rig_t *rig)
{
#define BY_AGENT FRESH "Vary: user-agent, X-Theme\r\n"
    crema_start_route(rig, "ignore_vary: [User-Agent]");
    origin_replies(rig, 403, BY_AGENT, "no robots");
    origin_replies(rig, 302, BY_AGENT "Location: /mobile\r\n", "");
    origin_replies(rig, 200, BY_AGENT, "page");
    assert_status(get(rig, "/", "User-Agent: robot"), 403);
    assert_status(get(rig, "/", "User-Agent: phone"), 302);
    assert_miss(get(rig, "/", "User-Agent: one"), "page");
    assert_header(last_request(rig), "User-Agent", "one");

    message_t *shared = get(rig, "/", "User-Agent: two");
    assert_hit(shared, "page");
    assert_header(shared, "Vary", "user-agent, X-Theme");
    origin_replies(rig, 200, BY_AGENT, "dark");
    assert_miss(get(rig, "/", "User-Agent: two", "X-Theme: dark"), "dark");

    crema_reload(rig->crema, "routes: [{origin: app}]");
    origin_replies(rig, 200, BY_AGENT, "for three");
    assert_miss(get(rig, "/", "User-Agent: three"), "for three");
}

RIG_MAIN(TEST(max_ttl_holds_through_a_renewal_and_a_reload), TEST(status_ttl_stores_errors_but_none_in_place_of_a_page),
         TEST(visitors_share_a_page_whatever_cookies_are_filtered_out),
         TEST(hidden_cookie_is_not_replaced_because_the_origin_missed_it),
         TEST(kept_and_sorted_query_is_what_the_origin_and_purges_see),
         TEST(ignored_vary_splits_no_page_but_still_splits_refusals))
