/* What requests in progress hold, and what happens when that reaches limits.transit_memory. */
#include "t/e2e/cache/steps.h"
#include "t/e2e/front/h2.h"

#define ENDLESS (4000 * MIB)
#define STALLED_RESPONSE (24 * KIB)
#define SMALL_OBJECTS "cache: {memory: 16MiB, max_object_size: 1MiB}"
#define LITTLE_TRANSIT "limits: {transit_memory: 128KiB}"

static long in_transit(rig_t *rig)
{
    return stat_of(rig, "transit.used");
}

static void check_stalled_http1_readers(rig_t *rig, const char *head, step_t body)
{
    crema_start(rig, SMALL_OBJECTS);
    origin_always(rig->origin, SEND(head), body);
    wire_t *readers[4];
    for_each (reader, readers) {
        *reader = raw_connect(rig);
        raw_send(*reader, formatted(RAW_GET("%s") "\r\n", new_path()));
        raw_read_head(*reader);
    }
    origin_await_stall(rig->origin);
    assert_in_range(in_transit(rig), COUNT_OF(readers) * 8 * KIB, COUNT_OF(readers) * STALLED_RESPONSE);

    for_each (reader, readers)
        raw_close(*reader);
    eventually(in_transit(rig) == 0);
}

static void stalled_private_response_holds_little(rig_t *rig)
{
    check_stalled_http1_readers(rig, reply_head(200, PRIVATE, ENDLESS), SEND_PATTERN(0, ENDLESS));
}

static void stalled_response_that_outgrew_the_cache_holds_little(rig_t *rig)
{
    check_stalled_http1_readers(rig, FRESH_CHUNKED_HEAD, SEND_CHUNKS(0, ENDLESS));
}

static void streams_with_no_window_hold_little(rig_t *rig)
{
    enum { STREAMS = 20 };
    origin_always(rig->origin, SEND(reply_head(200, PRIVATE, 200 * KIB)), SEND_PATTERN(0, 200 * KIB));
    h2_t *h2 = h2_connect(rig);
    h2->holds_window = true;
    int ids[STREAMS];
    for_each (id, ids)
        *id = h2_open(h2, "GET", new_path(), "");
    for_each (id, ids)
        h2_until(h2, h2_stream(h2, *id)->response && h2_stream(h2, *id)->response->status);
    origin_await_stall(rig->origin);
    assert_in_range(in_transit(rig), STREAMS * 8 * KIB, STREAMS * STALLED_RESPONSE);

    h2_send_number(h2, NGHTTP2_WINDOW_UPDATE, 0, STREAMS * MIB);
    for_each (id, ids)
        h2_send_number(h2, NGHTTP2_WINDOW_UPDATE, *id, MIB);
    for_each (id, ids)
        assert_pattern(h2_await(h2, *id), 0, 200 * KIB);
    eventually(in_transit(rig) == 0);
}

/* Starts requests that wait at the gate, until one is refused. The others end with a NULL. */
static message_t **use_up_transit(rig_t *rig, gate_t *gate)
{
    static message_t *waiting[64];
    origin_always(rig->origin, HOLD(gate), SEND(reply(200, PRIVATE, "late")));
    size_t count = 0, before = origin_requests(rig->origin);
    do {
        assert_in_range(count, 0, COUNT_OF(waiting) - 1);
        waiting[count++] = get_start(rig, new_path());
        eventually(origin_requests(rig->origin) == before + count || waiting[count - 1]->has_ended);
    } while (!waiting[count - 1]->has_ended);
    waiting[count - 1] = NULL;
    return waiting;
}

static void assert_shed(message_t *response)
{
    assert_status(response, 503);
    assert_header(response, "Retry-After", "1");
    assert_cache_status(response, "detail=transit-memory");
}

static void at_the_limit_misses_are_shed_and_the_rest_goes_on(rig_t *rig)
{
    crema_start(rig, LITTLE_TRANSIT "\npurge: {allow: [127.0.0.1]}");
    const char *stale = prime(rig, "Cache-Control: max-age=1, stale-if-error=600\r\n", "old");
    advance(rig, 5 * SECOND);
    const char *fresh = prime(rig, FRESH, "page"), *purged = prime(rig, FRESH, "gone");
    gate_t *gate = gate_create();
    message_t **waiting = use_up_transit(rig, gate);

    assert_in_range(in_transit(rig), 100 * KIB, 136 * KIB);
    assert_int_equal(stat_of(rig, "transit.limit"), 128 * KIB);
    assert_shed(get(rig, "/new"));
    assert_shed(fetch(rig, .method = "DELETE", .path = fresh));
    assert_hit(get(rig, fresh), "page");
    assert_body(get(rig, stale), "old");
    assert_status(fetch(rig, .method = "PURGE", .path = purged), 200);
    assert_shed(get(rig, purged));

    gate_open(gate);
    for_each_in_crowd (member, waiting)
        assert_body(*member, "late");
    eventually(in_transit(rig) == 0);
    origin_replies(rig, 200, FRESH, "new");
    assert_miss(get(rig, "/new"), "new");
    assert_hit(get(rig, "/new"), "new");
}

static void half_an_upload_and_half_a_head_count(rig_t *rig)
{
    origin_plays(rig->origin, READ_BODY, HANG);
    wire_t *uploader = raw_connect(rig);
    raw_send(uploader, "PUT / HTTP/1.1\r\nHost: site.test\r\nContent-Length: 50000\r\n\r\n");
    raw_send_until_blocked(uploader, 0, 40 * KIB);
    eventually(in_transit(rig) >= (long)(48 * KIB));
    raw_reset(uploader);
    eventually(in_transit(rig) == 0);

    origin_plays(rig->origin, SEND(STATUS_OK "X-Long: "), SEND(formatted("%020000d", 0)), HANG);
    wire_t *asker = raw_connect(rig);
    raw_send(asker, RAW_GET("/") "Cache-Control: no-store\r\n\r\n");
    eventually(in_transit(rig) >= 28000);
    origin_stop(rig->origin);
    assert_status(raw_read(asker), 502);
    eventually(in_transit(rig) == 0);
}

static void nothing_stays_counted_however_a_request_ends(rig_t *rig)
{
    crema_start(rig, SMALL_OBJECTS);
    const char *long_field = formatted("X-Long: %06000d\r\n", 0);
    const char *refreshed = prime(rig, "Cache-Control: max-age=1, stale-while-revalidate=600\r\n" ETAG("a"), "old");
    advance(rig, 5 * SECOND);
    origin_replies(rig, 304, FRESH ETAG("a"), "");
    assert_body(get(rig, refreshed), "old");
    await_stored(rig, refreshed);

    assert_hit(get(rig, prime(rig, formatted(FRESH "%s", long_field), pattern(0, 100 * KIB).data)), NULL);
    origin_sends_then_closes(rig, FRESH_CHUNKED_HEAD "4\r\npart\r\n");
    assert_aborted(get(rig, "/cut"));
    origin_sends_then_closes(rig, STATUS_OK "Transfer-Encoding: gzip\r\n\r\nnot gzip");
    await_head(get_start(rig, "/garbled"));
    assert_status(raw_ask(rig, "GET / HTTP/1.1\r\n\r\n"), 400);

    gate_t *rest = gate_create();
    origin_plays(rig->origin, SEND(FRESH_CHUNKED_HEAD), SEND_CHUNKS(0, KIB), HOLD(rest), SEND_CHUNKS(KIB, 2 * MIB),
                 SEND("0\r\nX-Sum: 1\r\n\r\n"));
    message_t **crowd = crowd_start(rig, 6, "/shared", NULL);
    for_each_in_crowd (member, crowd)
        eventually(body_size(*member) == KIB);
    gate_open(rest);
    for_each_in_crowd (member, crowd)
        assert_pattern(*member, 0, 2 * MIB + KIB);

    eventually(in_transit(rig) == 0);
}

RIG_MAIN(TEST(stalled_private_response_holds_little), TEST(stalled_response_that_outgrew_the_cache_holds_little),
         TEST(streams_with_no_window_hold_little), TEST(at_the_limit_misses_are_shed_and_the_rest_goes_on),
         TEST(half_an_upload_and_half_a_head_count), TEST(nothing_stays_counted_however_a_request_ends))
