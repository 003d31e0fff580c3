/* Conditional requests, from clients and to the origin. */
#include "t/e2e/cache/steps.h"

#define TAGGED FRESH ETAG("1")
#define MODIFIED "Mon, 01 Jan 2024 00:00:00 GMT"

static const char *prime_stale(rig_t *rig, const char *headers, const char *body)
{
    const char *path = prime(rig, headers, body);
    advance(rig, MINUTE);
    return path;
}

static void conditions_are_answered_from_the_cache(rig_t *rig)
{
    static const struct {
        const char *first, *second;
        int status;
    } cases[] = {
        {"If-None-Match: \"1\"", NULL, 304},
        {"If-None-Match: W/\"1\"", NULL, 304},
        {"If-None-Match: \"0\", \"1\"", NULL, 304},
        {"If-None-Match: *", NULL, 304},
        {"If-None-Match: \"2\"", NULL, 200},
        {"If-Modified-Since: " MODIFIED, NULL, 304},
        {"If-Modified-Since: Tuesday, 02-Jan-24 00:00:00 GMT", NULL, 304},
        {"If-Modified-Since: Sun, 31 Dec 2023 23:59:59 GMT", NULL, 200},
        {"If-Modified-Since: yesterday", NULL, 200},
        {"If-None-Match: \"2\"", "If-Modified-Since: " MODIFIED, 200},
        {"If-None-Match: \"1\"", "Range: bytes=0-1", 304},
    };
    const char *path = prime(rig, TAGGED "Last-Modified: " MODIFIED "\r\n", "page");
    for_each (condition, cases) {
        message_t *response = get(rig, path, condition->first, condition->second);
        assert_status(response, condition->status);
        assert_hit(response, condition->status == 200 ? "page" : "");
    }
}

static void not_modified_has_the_headers_but_no_body(rig_t *rig)
{
    const char *path = prime(rig, TAGGED "Vary: Accept-Language\r\n", "page");
    wire_t *client = raw_connect(rig);
    raw_send(client, formatted(RAW_GET("%s") "If-None-Match: \"1\"\r\nConnection: close\r\n\r\n", path));

    message_t *response = raw_read_head(client);
    assert_status(response, 304);
    assert_header(response, "ETag", "\"1\"");
    assert_header(response, "Cache-Control", "max-age=60");
    assert_header(response, "Vary", "Accept-Language");
    assert_int_equal(header_count(response, "Date"), 1);
    assert_closed(client);
}

static void stored_error_is_never_not_modified(rig_t *rig)
{
    origin_replies(rig, 404, TAGGED, "gone");
    get(rig, "/");
    assert_status(get(rig, "/", "If-None-Match: \"1\""), 404);
}

static void conditional_miss_fills_the_cache(rig_t *rig)
{
    origin_replies(rig, 200, TAGGED, "page");
    assert_status(get(rig, "/", "If-None-Match: \"1\"", "If-Modified-Since: " MODIFIED), 304);
    assert_lacks(last_request(rig)->head, "If-");
    assert_body(get(rig, "/"), "page");
}

static void stale_entry_is_validated_and_fresh_again(rig_t *rig)
{
    const char *path = prime_stale(rig, TAGGED "Last-Modified: " MODIFIED "\r\n", "page");
    origin_replies(rig, 304, ETAG("1"), "");

    message_t *response = get(rig, path);
    assert_status(response, 200);
    assert_body(response, "page");
    assert_cache_status(response, "fwd=stale; fwd-status=304");
    assert_header(last_request(rig), "If-None-Match", "\"1\"");
    assert_header(last_request(rig), "If-Modified-Since", MODIFIED);
    assert_header(get(rig, path), "Cache-Status", "crema; hit; ttl=60");
}

/* An origin may say 304 to the date before it looks at the tag, and users' versions of a page often share a date. */
static void page_that_may_be_one_users_is_validated_by_its_tag_alone(rig_t *rig)
{
    origin_replies(rig, 200, "Cache-Control: no-cache\r\nLast-Modified: " MODIFIED "\r\n" ETAG("alice"), "alice's");
    assert_miss(get(rig, "/", "Cookie: id=alice"), "alice's");

    assert_fetched_again(rig, "/");
    assert_header(last_request(rig), "If-None-Match", "\"alice\"");
    assert_no_header(last_request(rig), "If-Modified-Since");
}

static void changed_response_replaces_the_entry(rig_t *rig)
{
    const char *path = prime_stale(rig, TAGGED "X-Old: 1\r\n", "old");
    origin_replies(rig, 200, FRESH ETAG("2"), "new");

    assert_miss(get(rig, path, "If-None-Match: \"1\""), "new");
    assert_hit(get(rig, path), "new");
    assert_no_header(get(rig, path), "X-Old");
    eventually(stat_of(rig, "entries") == 1);
}

static void clients_validator_is_not_taken_for_the_caches(rig_t *rig)
{
    const char *path = prime_stale(rig, TAGGED, "page");
    origin_replies(rig, 304, "", "");
    assert_body(get(rig, path, "If-None-Match: \"other\""), "page");
    assert_header(last_request(rig), "If-None-Match", "\"1\"");

    advance(rig, MINUTE);
    origin_replies(rig, 304, "", "");
    assert_status(get(rig, path, "If-None-Match: \"1\""), 304);
}

static void update_changes_headers_but_not_what_describes_the_bytes(rig_t *rig)
{
    const char *path =
        prime(rig, TAGGED "X-Kept: 1\r\nX-Changed: 1\r\nX-Changed: 2\r\nAge: 30\r\n", pattern(0, 300 * KIB).data);
    advance(rig, MINUTE);
    origin_replies(
        rig, 304,
        "Cache-Control: max-age=500\r\nX-Changed: 3\r\nX-New: 1\r\nContent-Length: 7\r\nContent-Encoding: gzip\r\n",
        "");
    assert_pattern(get(rig, path), 0, 300 * KIB);

    message_t *hit = get(rig, path);
    assert_pattern(hit, 0, 300 * KIB);
    assert_header(hit, "Cache-Status", "crema; hit; ttl=500");
    assert_header(hit, "Date", http_date(rig, 0));
    assert_header(hit, "X-Kept", "1");
    assert_header(hit, "X-Changed", "3");
    assert_header(hit, "X-New", "1");
    assert_no_header(hit, "Content-Encoding");
}

static void cookie_in_an_update_is_for_its_client_alone(rig_t *rig)
{
    const char *path = prime_stale(rig, TAGGED, "page");
    origin_replies(rig, 304, FRESH "Set-Cookie: id=alice\r\n", "");
    origin_always(rig->origin, SEND(reply(200, TAGGED, "page")));

    message_t *alice = get(rig, path);
    assert_body(alice, "page");
    assert_header(alice, "Set-Cookie", "id=alice");
    assert_no_header(get(rig, path), "Set-Cookie");
}

static void update_can_make_an_entry_private(rig_t *rig)
{
    const char *path = prime_stale(rig, TAGGED, "page");
    origin_replies(rig, 304, "Cache-Control: private, max-age=60\r\n", "");
    assert_body(get(rig, path), "page");
    assert_fetched_again(rig, path);
}

static void update_can_add_vary(rig_t *rig)
{
    const char *path = prime_stale(rig, TAGGED, "page");
    origin_replies(rig, 304, "Vary: X-Who\r\n", "");
    assert_body(get(rig, path, "X-Who: a"), "page");
    assert_hit(get(rig, path, "X-Who: a"), "page");
    assert_fetched_again(rig, path);
}

static void no_cache_is_validated_before_each_use(rig_t *rig)
{
    const char *path = prime(rig, "Cache-Control: no-cache, max-age=60\r\n" ETAG("1"), "page");
    for (int i = 0; i < 3; i++) {
        origin_replies(rig, 304, "", "");
        assert_miss(get(rig, path), "page");
        assert_header(last_request(rig), "If-None-Match", "\"1\"");
    }
}

static void head_of_a_stale_entry_leaves_its_body_whole(rig_t *rig)
{
    const char *path = prime_stale(rig, TAGGED, "page");
    origin_always(rig->origin, SEND(reply(304, TAGGED, "")));

    message_t *response = fetch(rig, .method = "HEAD", .path = path);
    assert_status(response, 200);
    assert_header(response, "Content-Length", "4");
    assert_body(get(rig, path), "page");
}

static void unasked_not_modified_is_not_stored(rig_t *rig)
{
    origin_replies(rig, 304, TAGGED, "");
    get(rig, "/");
    assert_fetched_again(rig, "/");
}

static void preconditions_are_left_to_the_origin(rig_t *rig)
{
    const char *path = prime(rig, TAGGED, "page");
    origin_replies(rig, 412, FRESH, "no");

    assert_status(get(rig, path, "If-Match: \"2\""), 412);
    assert_header(last_request(rig), "If-Match", "\"2\"");
    assert_hit(get(rig, path), "page");
}

static void conditions_of_a_request_that_passes_are_forwarded(rig_t *rig)
{
    crema_start_route(rig, "cache: false");
    origin_replies(rig, 304, ETAG("1"), "");
    assert_status(get(rig, "/", "If-None-Match: \"1\""), 304);
    assert_header(last_request(rig), "If-None-Match", "\"1\"");
}

static void update_for_another_tag_does_not_relabel_the_body(rig_t *rig)
{
    const char *path = prime_stale(rig, TAGGED, "one");
    origin_replies(rig, 304, FRESH ETAG("2"), "");
    origin_always(rig->origin, SEND(reply(200, FRESH ETAG("2"), "two")));
    get(rig, path);

    message_t *response = get(rig, path);
    assert_body(response, strcmp(header_of(response, "ETag"), "\"1\"") == 0 ? "one" : "two");
}

RIG_MAIN(TEST(conditions_are_answered_from_the_cache), TEST(not_modified_has_the_headers_but_no_body),
         TEST(stored_error_is_never_not_modified), TEST(conditional_miss_fills_the_cache),
         TEST(stale_entry_is_validated_and_fresh_again), TEST(page_that_may_be_one_users_is_validated_by_its_tag_alone),
         TEST(changed_response_replaces_the_entry), TEST(clients_validator_is_not_taken_for_the_caches),
         TEST(update_changes_headers_but_not_what_describes_the_bytes),
         TEST(cookie_in_an_update_is_for_its_client_alone), TEST(update_can_make_an_entry_private),
         TEST(update_can_add_vary), TEST(no_cache_is_validated_before_each_use),
         TEST(head_of_a_stale_entry_leaves_its_body_whole), TEST(unasked_not_modified_is_not_stored),
         TEST(preconditions_are_left_to_the_origin), TEST(conditions_of_a_request_that_passes_are_forwarded),
         TEST(update_for_another_tag_does_not_relabel_the_body))
