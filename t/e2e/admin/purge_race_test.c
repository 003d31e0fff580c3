/* Once a purge has answered, no later request gets the old response, whatever was in flight. */
#include "t/e2e/admin/operator.h"

#define OLD_HEADERS FRESH TAGGED("a") ETAG("old")

typedef void story_t(rig_t *rig, const char *path, const char *order);

static void tell_for_every_purge(rig_t *rig, story_t *story)
{
    for (int soft = 0; soft <= 1; soft++) {
        for (size_t way = 0; way < 5; way++) {
            const char *path = new_path();
            const char *ways[] = {formatted("'urls': ['" SITE "%s']", path), ("'prefixes': ['" SITE "/page']"),
                                  "'tags': ['a']", "'patterns': ['^/pa[g]e']", "'all': true"};
            story(rig, path, formatted("{%s, 'soft': %s}", ways[way], soft ? "true" : "false"));
        }
    }
}

static void origin_has_changed(rig_t *rig)
{
    origin_replies(rig, 200, FRESH TAGGED("a") ETAG("new"), "new");
}

static void fetch_ends_before_the_next_request(rig_t *rig, const char *path, const char *order)
{
    gate_t *head = gate_create();
    origin_plays(rig->origin, HOLD(head), SEND(reply(200, OLD_HEADERS, "old")));
    message_t *early = get_start(rig, path);
    gate_await(head);
    purge(rig, order);
    gate_open(head);
    assert_body(early, "old");

    origin_has_changed(rig);
    assert_miss(get(rig, path), "new");
    assert_hit(get(rig, path), "new");
}

static void fetch_that_was_in_flight_is_not_stored(rig_t *rig)
{
    tell_for_every_purge(rig, fetch_ends_before_the_next_request);
}

/* The late request may wait for the early fetch's head, since until then nobody knows its tags. */
static void request_comes_before_the_head(rig_t *rig, const char *path, const char *order)
{
    gate_t *head = gate_create();
    origin_plays(rig->origin, HOLD(head), SEND(reply(200, OLD_HEADERS, "old")));
    message_t *early = get_start(rig, path);
    gate_await(head);
    purge(rig, order);

    origin_has_changed(rig);
    message_t *late = get_start(rig, path);
    eventually(late->has_ended || stat_of(rig, "waiting") > 0);
    gate_open(head);
    assert_body(early, "old");
    assert_body(late, "new");
    assert_hit(get(rig, path), "new");
}

static void later_request_does_not_share_an_earlier_fetch(rig_t *rig)
{
    tell_for_every_purge(rig, request_comes_before_the_head);
}

static void request_comes_during_the_body(rig_t *rig, const char *path, const char *order)
{
    gate_t *rest = gate_create();
    origin_plays(rig->origin, SEND(reply_head(200, OLD_HEADERS, 8)), SEND("old "), HOLD(rest), SEND("body"));
    message_t *early = await_body(get_start(rig, path), "old ");
    purge(rig, order);

    origin_has_changed(rig);
    assert_body(get(rig, path), "new");
    gate_open(rest);
    assert_body(early, "old body");
    assert_hit(get(rig, path), "new");
}

static void later_request_does_not_share_a_streaming_fill(rig_t *rig)
{
    tell_for_every_purge(rig, request_comes_during_the_body);
}

static void confirmation_comes_after_the_purge(rig_t *rig, const char *path, const char *order)
{
    gate_t *confirmation = gate_create();
    cache_page(rig, path, TAGGED("a") ETAG("old"));
    advance(rig, 61 * SECOND);
    origin_plays(rig->origin, HOLD(confirmation), SEND(reply(304, FRESH, "")));
    message_t *early = get_start(rig, path);
    gate_await(confirmation);
    purge(rig, order);
    origin_always(rig->origin, SEND(reply(200, FRESH, "new")));
    gate_open(confirmation);
    assert_status(await_end(early), 200);
    eventually(stat_of(rig, "origins.0.in_flight") == 0);

    assert_body(get(rig, path), "new");
}

static void revalidation_does_not_bring_it_back(rig_t *rig)
{
    tell_for_every_purge(rig, confirmation_comes_after_the_purge);
}

static void refresh_in_the_background_does_not_bring_it_back(rig_t *rig)
{
    crema_start_route(rig, "stale_while_revalidate: 1h");
    tell_for_every_purge(rig, confirmation_comes_after_the_purge);
}

static void confirmation_does_not_escape_the_purge_of_its_entrys_tag(rig_t *rig)
{
    static const char *const updates[] = {TAGGED("b"), PRIVATE, "Set-Cookie: id=1\r\n"};
    for_each (update, updates) {
        gate_t *confirmation = gate_create();
        const char *path = prime(rig, OLD_HEADERS, "old");
        advance(rig, MINUTE);
        origin_plays(rig->origin, HOLD(confirmation), SEND(reply(304, *update, "")));
        message_t *early = get_start(rig, path);
        gate_await(confirmation);
        purge(rig, "{'tags': ['a']}");
        origin_has_changed(rig);
        gate_open(confirmation);

        assert_body(early, "new");
        assert_hit(get(rig, path), "new");
    }
}

static void purge_of_something_else_spares_a_fetch(rig_t *rig)
{
    gate_t *head = gate_create();
    origin_plays(rig->origin, HOLD(head), SEND(reply(200, OLD_HEADERS, "old")));
    message_t *early = get_start(rig, "/page");
    gate_await(head);
    purge(rig, "{'urls': ['" SITE "/other'], 'prefixes': ['" SITE "/page/'], 'tags': ['b']}");
    gate_open(head);

    assert_body(early, "old");
    assert_kept(rig, "/page");
}

static void answer_with_version(exchange_t *exchange, void *version)
{
    exchange_plays(exchange, SEND(reply(200, FRESH TAGGED("a"), formatted("%d", atomic_load((atomic_int *)version)))));
}

static void busy_page_never_goes_back_a_version(rig_t *rig)
{
    static const char *const orders[] = {"{'urls': ['" SITE "/page']}", "{'tags': ['a']}",
                                         "{'all': true, 'soft': true}"};
    enum { ROUNDS = 150, READERS = 6 };
    atomic_int *version = scratch(sizeof *version);
    origin_always(rig->origin, CALL(answer_with_version, version));
    wire_t *readers[READERS];
    for_each (reader, readers)
        raw_send(*reader = raw_connect(rig), RAW_GET("/page") "\r\n");

    for (int round = 1; round <= ROUNDS; round++) {
        *version = round;
        purge(rig, orders[(size_t)round % COUNT_OF(orders)]);
        for_each (reader, readers)
            raw_send(*reader, RAW_GET("/page") "\r\n");
        for_each (reader, readers)
            assert_true(strtol(body_of(raw_read(*reader)), NULL, 10) >= round - 1);
    }
}

RIG_MAIN(TEST(fetch_that_was_in_flight_is_not_stored), TEST(later_request_does_not_share_an_earlier_fetch),
         TEST(later_request_does_not_share_a_streaming_fill), TEST(revalidation_does_not_bring_it_back),
         TEST(refresh_in_the_background_does_not_bring_it_back),
         TEST(confirmation_does_not_escape_the_purge_of_its_entrys_tag), TEST(purge_of_something_else_spares_a_fetch),
         TEST(busy_page_never_goes_back_a_version))
