/* GET /top and GET /requests. */
#include "t/e2e/admin/operator.h"
#include "t/e2e/life/upgrade.h"

#define BEARER(token) "Authorization: Bearer " token

static void assert_row(json_t *top, size_t row, const char *url, double count)
{
    assert_string_equal(string_at(top, formatted("urls.%zu.url", row)), url);
    assert_true(number_at(top, formatted("urls.%zu.count", row)) == count);
}

static void get_often(rig_t *rig, const char *path, int times)
{
    while (times-- > 0)
        hang_up(get(rig, path));
}

static void top_ranks_by_each_measure_and_forgets(rig_t *rig)
{
    crema_start(rig, "routes: [{path: /pass, cache: false, origin: app}, {origin: app, key: {ignore_query: [utm]}}]");
    gate_t *slow = gate_create();
    origin_plays(rig->origin, HOLD(slow), SEND(reply(200, "", "passed on")));
    message_t *passed = get_start(rig, "/pass");
    gate_await(slow);
    advance(rig, 1500 * MILLISECOND);
    gate_open(slow);
    await_end(passed);
    origin_always(rig->origin, SEND(reply(200, PRIVATE, "mine")));
    get_often(rig, "/cart", 5);
    get_often(rig, "/me?x=1", 2);
    cache_page(rig, "/page?a=1&b=%20", "");
    get_often(rig, "/page?a=1&utm=x&b=%20", 9);

    json_t *misses = admin_get(rig, "/top");
    assert_row(misses, 0, SITE "/cart", 5);
    assert_row(misses, 1, SITE "/me?x=1", 2);
    assert_row(misses, 2, SITE "/page?a=1&b=%20", 1);
    assert_null(json_find(misses, "urls.3"));
    assert_row(admin_get(rig, "/top?by=bytes"), 0, SITE "/page?a=1&b=%20", 30);
    assert_row(admin_get(rig, "/top?by=bytes"), 2, SITE "/pass", 9);
    assert_row(admin_get(rig, "/top?by=origin_time"), 0, SITE "/pass", 1.5);
    assert_string_equal(string_at(admin_get(rig, "/top?by=origin_time"), "unit"), "seconds");
    assert_null(json_find(admin_get(rig, "/top?limit=1&by=bytes"), "urls.1"));
    json_t *hits = admin_get(rig, "/top?by=hits");
    assert_row(hits, 0, SITE "/page?a=1&b=%20", 9);

    const char *explain = formatted("/explain?url=%s", string_at(hits, "urls.0.url"));
    assert_true(json_is_true(json_at(admin_get(rig, explain), "cached")));
    purge(rig, formatted("{'urls': ['%s']}", string_at(hits, "urls.0.url")));
    assert_false(json_is_true(json_at(admin_get(rig, explain), "cached")));

    assert_error(admin_fetch(rig, .path = "/top?by=size"), 400, "by: \"size\" is unknown");
    assert_error(admin_fetch(rig, .path = "/top?limit=0"), 400, "limit: \"0\"");
    assert_error(admin_fetch(rig, .path = "/top?sort=hits"), 400, "\"sort\" is unknown");
    advance(rig, 5 * MINUTE);
    assert_null(json_find(admin_get(rig, "/top"), "urls.0"));

    /* A large body counts as it ends. What is hidden or cut off leaves a prefix to purge by. */
    origin_plays(rig->origin, SEND(reply_head(200, PRIVATE, 2 * MIB)), SEND_PATTERN(0, 2 * MIB));
    get(rig, "/film");
    eventually(json_find(admin_get(rig, "/top?by=bytes"), "urls.0"));
    assert_row(admin_get(rig, "/top?by=bytes"), 0, SITE "/film", 2 * MIB);
    const char *longest = formatted("/%s", repeated("%41", 2000));
    cache_page(rig, longest, "");
    get_often(rig, longest, 3);
    cache_page(rig, "/file?sig=one", "");
    cache_page(rig, "/file?sig=two", "");
    misses = admin_get(rig, "/top");
    assert_row(misses, 0, SITE "/file?sig=REDACTED", 2);
    assert_string_equal(string_at(misses, "urls.0.prefix"), SITE "/file?sig=");
    const char *prefix = string_at(admin_get(rig, "/top?by=hits"), "urls.0.prefix");
    assert_in_range(strlen(prefix), 2046, 2048);
    purge(rig, formatted("{'prefixes': ['%s']}", prefix));
    assert_miss(get(rig, longest), "mine");
}

/* With HTTP/1.0 the lines come with no chunks around them. */
static wire_t *ask_for_requests(rig_t *rig, const char *query, const char *headers)
{
    wire_t *raw = raw_connect_port(rig_crema(rig)->admin_port);
    raw_send(raw, formatted("GET /requests?%s HTTP/1.0\r\nHost: localhost\r\n%s\r\n", query, headers));
    return raw;
}

static wire_t *follow(rig_t *rig, const char *query)
{
    wire_t *raw = ask_for_requests(rig, query, "");
    assert_header(raw_read_head(raw), "Content-Type", "application/x-ndjson");
    return raw;
}

static const char *next_line(wire_t *raw)
{
    return raw_read_until(raw, "\n");
}

static void requests_come_filtered_and_without_secrets(rig_t *rig)
{
    crema_start(rig, "threads: 1\nlog: {access: access.log, format: json}\n"
                     "routes: [{name: 'the api', path: /api, cache: false, origin: app}, {origin: app}]");
    static const char *const filters[][2] = {
        {"", "/first"},
        {"cache=hit,stale", "/first?"},
        {"cache=local&cache=pass", "/api/a"},
        {"route=the+api", "/api/a"},
        {"reason=private", "/gone"},
        {"cause=vary-miss&reason=purged", "/again"},
        {"status=4xx", "/gone"},
        {"status=503&cache=miss", "/down"},
        {"prefix=/do", "/down"},
        {"host=OTHER.test", "/other"},
        {"host=other.test:81", "/other"},
        {"prefix=http://other.test:81/o", "/other"},
        {"prefix=/in?token=H&prefix=/last", "/last"},
    };
    wire_t *followers[COUNT_OF(filters)];
    for (size_t i = 0; i < COUNT_OF(filters); i++)
        followers[i] = follow(rig, filters[i][0]);
    wire_t *secrets = follow(rig, "prefix=/in&prefix=/bad"), *refused = follow(rig, "status=400");
    advance(rig, DAY); /* no timeout applies */

    origin_always(rig->origin, SEND(FRESH_HEAD("2") "ok"));
    get(rig, "/first");
    get(rig, "/first?");
    get(rig, "/first?");
    get(rig, "/again");
    purge(rig, "{'urls': ['" SITE "/again']}");
    get(rig, "/again");
    get(rig, "/api/a");
    origin_replies(rig, 404, PRIVATE, "");
    get(rig, "/gone");
    origin_replies(rig, 503, "", "");
    get(rig, "/down");
    get(rig, "/other", "Host: other.test:81");
    get(rig, "/in?token=HUSH&p=2", "Cookie: id=HUSH", BEARER("HUSH"), "Referer: http://me:HUSH@a.test/?sig=HUSH");
    raw_ask(rig, "GET http://me:HUSH@site.test/bad HTTP/1.1\r\nHost: me:HUSH@site.test\r\n\r\n");
    get(rig, "/last");

    const char *first = next_line(followers[0]);
    assert_contains(first, "\"detail\":\"\",\"cause\":\"new\"");
    eventually(rig_read(rig, "access.log").size > strlen(first));
    assert_memory_equal(first, rig_read(rig, "access.log").data, strlen(first));
    for (size_t i = 1; i < COUNT_OF(filters); i++)
        assert_contains(next_line(followers[i]), formatted("\"target\":\"%s\"", filters[i][1]));
    const char *line = next_line(secrets);
    assert_contains(line, "\"/in?token=REDACTED&p=2\"");
    assert_lacks(line, "HUSH");
    assert_lacks(next_line(refused), "HUSH");

    static const char *const faults[][2] = {
        {"cache=mis", "cache: \"mis\" is unknown; did you mean \"miss\"?"},
        {"cache=", "cache: \"\""},
        {"reason=slow,", "reason: \"slow\""},
        {"cause=old", "cause: \"old\""},
        {"status=5x", "status: \"5x\""},
        {"route=web", "route: \"web\""},
        {"host=a/b", "host: \"a/b\""},
        {"prefix=blog", "prefix: \"blog\""},
        {"colour=red", "\"colour\" is unknown"},
        {"host=a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,q", "at most 16"},
    };
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        assert_error(admin_fetch(rig, .path = formatted("/requests?%s", faults[i][0])), 400, faults[i][1]);
    assert_status(admin_fetch(rig, .method = "HEAD", .path = "/requests"), 200);

    for (size_t count = COUNT_OF(filters) + 2; count < 16; count++)
        follow(rig, "");
    assert_error(admin_fetch(rig, .path = "/requests"), 503, "16 listeners");
    raw_close(secrets);
    eventually(raw_read_head(ask_for_requests(rig, "", ""))->status == 200);
}

enum { FLOOD = 400 };

/* Three megabytes of lines, from both workers. */
static void flood(rig_t *rig)
{
    const char *request = formatted("GET /%s HTTP/1.1\r\nHost: site.test\r\n\r\n", repeated("x", 7500));
    wire_t *clients[] = {raw_connect(rig), raw_connect(rig), raw_connect(rig), raw_connect(rig)};
    for (size_t i = 0; i < FLOOD; i++) {
        raw_send(clients[i % COUNT_OF(clients)], request);
        assert_body(raw_read(clients[i % COUNT_OF(clients)]), "ok");
    }
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        raw_close(clients[i]);
}

static void a_slow_listener_is_told_what_it_lost_and_holds_up_nothing(rig_t *rig)
{
    crema_start(rig, "timeouts: {drain: 24h, stalled: 24h}");
    origin_always(rig->origin, SEND(FRESH_HEAD("2") "ok"));
    wire_t *slow = follow(rig, "");
    follow(rig, ""); /* never reads */
    message_t *idle = fetch_start(rig, .admin = true, .path = "/requests?prefix=/after");
    assert_status(idle, 200);
    message_t *top = fetch_start(rig, .admin = true, .path = "/top?by=hits");
    flood(rig);
    assert_status(top, 200);

    long lines = 0, dropped = 0;
    while (lines + dropped < FLOOD) {
        const char *line = next_line(slow);
        if (slice_starts_with(slice_of(line), SLICE("{\"dropped\":")))
            dropped += strtol(line + strlen("{\"dropped\":"), NULL, 10);
        else
            lines++;
    }
    assert_int_equal(lines + dropped, FLOOD);
    assert_true(lines > 0 && dropped > 0);
    hang_up(get(rig, "/after"));
    assert_contains(next_line(slow), "\"/after\"");

    process_t *old = crema_upgrade(rig->crema);
    assert_contains(body_of(await_end(idle)), "\"/after\"");
    assert_null(idle->error);
    assert_closed(slow);
    await_retirement(rig, old);
}

static void the_token_guards_both_and_its_change_ends_a_stream(rig_t *rig)
{
    rig_write(rig, "token", SLICE("first"));
    crema_start(rig, "admin: {address: 127.0.0.1:%d, token_file: token}", rig_port());
    assert_status(admin_fetch(rig, .path = "/top"), 401);
    assert_status(admin_fetch(rig, .path = "/requests"), 401);
    wire_t *raw = ask_for_requests(rig, "", BEARER("first") "\r\n");
    assert_status(raw_read_head(raw), 200);

    assert_status(admin_fetch(rig, .method = "POST", .path = "/reload", .headers = {JSON_TYPE, BEARER("first")}), 200);
    cache_page(rig, "/page", "");
    assert_contains(next_line(raw), "\"/page\"");
    rig_write(rig, "token", SLICE("second"));
    crema_signal(rig->crema, SIGHUP);
    assert_closed(raw);
}

RIG_MAIN(TEST(top_ranks_by_each_measure_and_forgets), TEST(requests_come_filtered_and_without_secrets),
         TEST(a_slow_listener_is_told_what_it_lost_and_holds_up_nothing),
         TEST(the_token_guards_both_and_its_change_ends_a_stream))
