/* HTTP/2 towards clients. */
#include "t/e2e/front/h2.h"
#include "t/e2e/front/sites.h"

static message_t *h2_get(h2_t *h2, const char *path, const char *fields)
{
    return h2_await(h2, h2_open(h2, "GET", path, fields));
}

static void both_protocols_share_the_cache(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_replies(rig, 200, FRESH "X-Mixed-Case: Kept\r\nKeep-Alive: timeout=5\r\n", "hello");
    message_t *response = h2_get(h2, "/", "");
    assert_miss(response, "hello");
    assert_contains(response->head, "x-mixed-case: Kept");
    assert_no_header(response, "Keep-Alive");
    assert_header_has(last_request(rig), "Via", "2 crema");
    assert_hit(get(rig, "/"), "hello");

    int head = h2_take_id(h2);
    h2_send_fields(h2, head, true, ":method HEAD\n:scheme http\n:authority site.test\n:path /");
    assert_hit(h2_await(h2, head), "");
    assert_header(h2_await(h2, head), "Content-Length", "5");
    assert_body(h2_get(h2, "/", "range bytes=1-3"), "ell");
}

static void slow_stream_holds_up_no_other(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    const char *stored = prime(rig, FRESH, "quick");
    gate_t *slow = gate_create();
    origin_plays(rig->origin, HOLD(slow), SEND(FRESH_HEAD("4") "slow"));
    int waiting = h2_open(h2, "GET", "/slow", "");
    assert_hit(h2_get(h2, stored, ""), "quick");
    gate_open(slow);
    assert_body(h2_await(h2, waiting), "slow");
}

static void large_download_holds_up_no_other_stream(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    const char *stored = prime(rig, FRESH, pattern(0, 30 * KIB).data),
               *large = prime(rig, FRESH, pattern(0, 30 * MIB).data);
    int download = h2_open(h2, "GET", large, "");
    h2_send_number(h2, NGHTTP2_WINDOW_UPDATE, 0, 1 << 30);
    h2_send_number(h2, NGHTTP2_WINDOW_UPDATE, download, 1 << 30);
    h2_until(h2, body_size(h2_stream(h2, download)->response) > 0);
    settle();

    assert_pattern(h2_get(h2, stored, ""), 0, 30 * KIB);
    assert_in_range(body_size(h2_stream(h2, download)->response), 1, 10 * MIB);
}

static void cookie_crumbs_are_joined(rig_t *rig)
{
    origin_replies(rig, 200, PRIVATE, "yours");
    h2_get(h2_connect(rig), "/", "cookie a=1\naccept */*\ncookie b=2");
    assert_header(last_request(rig), "Cookie", "a=1; b=2");
}

static void closed_window_holds_the_origin_back(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    h2->holds_window = true;
    origin_plays(rig->origin, SEND(reply_head(200, PRIVATE, 4000 * MIB)), SEND_PATTERN(0, 4000 * MIB));
    int id = h2_open(h2, "GET", "/", "");
    message_t *response = h2_stream(h2, id)->response;
    h2_until(h2, body_size(response) == NGHTTP2_INITIAL_WINDOW_SIZE);
    assert_in_range(origin_await_stall(rig->origin), 1, 64 * MIB);
    h2_sync(h2);
    assert_int_equal(body_size(response), NGHTTP2_INITIAL_WINDOW_SIZE);

    h2_send_number(h2, NGHTTP2_WINDOW_UPDATE, id, 1000);
    h2_until(h2, body_size(response) == NGHTTP2_INITIAL_WINDOW_SIZE + 1000);
    assert_true(pattern_matches(slice_of(body_of(response)), 0));
    h2_send_number(h2, NGHTTP2_RST_STREAM, id, NGHTTP2_CANCEL);
    eventually(origin_open_connections(rig->origin) == 0);
}

static void request_body_streams_and_keeps_its_trailers_apart(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_replies(rig, 200, "", "done");
    int id = h2_open(h2, "POST", "/", H2_STREAMING);
    h2_send(h2, NGHTTP2_DATA, 0, id, SLICE("first "));
    message_t *request = await_body(origin_request(rig->origin, 0), "first ");

    h2_send(h2, NGHTTP2_DATA, 0, id, SLICE("second"));
    h2_send_fields(h2, id, true, "x-sum 12\nauthorization sneaked\nx-forwarded-host evil.test");
    assert_body(h2_await(h2, id), "done");
    assert_body(request, "first second");
    assert_no_header(request, "X-Sum");
    assert_contains(request->trailers, "x-sum: 12");
    assert_lacks(request->trailers, "sneaked");
    assert_lacks(request->trailers, "evil");
}

static void slow_origin_holds_the_uploader_back(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_plays(rig->origin, HOLD(gate_create()), READ_BODY);
    assert_in_range(h2_upload(h2, h2_open(h2, "POST", "/", ""), 90 * MIB), 100 * KIB, 64 * MIB);
}

static void interim_responses_and_trailers_are_passed_on(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_sends(rig, "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n" CHUNKED_HEAD(
                          "") "4\r\nbody\r\n0\r\nGrpc-Status: 0\r\n\r\n");
    message_t *response = h2_get(h2, "/", "te trailers");
    assert_body(response, "body");
    assert_contains(response->interim, "link: </a.css>");
    assert_contains(response->trailers, "grpc-status: 0");
    assert_header(last_request(rig), "TE", "trailers");
}

static void cut_body_resets_its_stream_alone(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_sends_then_closes(rig, FRESH_CHUNKED_HEAD "4\r\npart\r\n");
    int id = h2_open(h2, "GET", "/", "");
    assert_aborted(h2_await(h2, id));
    assert_int_equal(h2_stream(h2, id)->reset, NGHTTP2_INTERNAL_ERROR);
    origin_replies(rig, 200, FRESH, "whole");
    assert_miss(h2_get(h2, "/", ""), "whole");
}

static void early_answer_tells_the_uploader_to_stop(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_plays(rig->origin, SEND(reply(401, "", "who?")), READ_BODY);
    int id = h2_open(h2, "POST", "/", "content-length 100000");
    assert_body(h2_await(h2, id), "who?");
    h2_sync(h2);
    assert_int_equal(h2_stream(h2, id)->reset, H2_NONE);
    advance(rig, SECOND);
    h2_until(h2, h2_stream(h2, id)->reset == NGHTTP2_NO_ERROR);
}

static void curl_shows_an_early_answer(rig_t *rig)
{
    static const struct {
        const char *file, *header, *output;
    } cases[] = {
        {"large", "X-Length: declared", "limits.request_body.\n413"},
        {"large", "Transfer-Encoding: chunked", "limits.request_body.\n413"},
        {"small", "X-Length: declared", "too much413"},
        {"small", "X-Length: declared", "enough200"},
    };
    site_certify(rig);
    crema_start(rig, "listen: [" TLS_LISTENER "]\nlimits: {request_body: 4MiB}");
    rig_write(rig, "large", pattern(0, 8 * MIB));
    rig_write(rig, "small", pattern(0, 4 * MIB));
    origin_plays(rig->origin, HANG);
    origin_plays(rig->origin, SEND(reply(413, "", "too much")), READ_BODY);
    origin_plays(rig->origin, SEND(reply(200, "", "enough")), READ_BODY);
    for_each (sample, cases) {
        process_t *curl =
            process_run(rig, "curl", "-sSk", "--noproxy", "*", "--http2", "-w", "%{http_code}", "-H", sample->header,
                        "-T", sample->file, formatted("https://127.0.0.1:%d/", rig->crema->ports[0]));
        assert_string_equal(process_errors(curl), "");
        assert_contains(process_output(curl), sample->output);
    }
}

static void head_of_an_early_error_waits_for_its_body(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    gate_t *body = gate_create();
    origin_plays(rig->origin, SEND(reply_head(413, "", 4)), HOLD(body), SEND("late"), READ_BODY);
    int id = h2_open(h2, "POST", "/", "content-length 100000");
    gate_await(body);
    settle();
    h2_sync(h2);
    assert_false(h2_stream(h2, id)->response->has_head);
    gate_open(body);
    assert_body(h2_await(h2, id), "late");
}

static void small_upload_with_no_length_is_given_one(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_replies(rig, 200, "", "done");
    int id = h2_open(h2, "POST", "/", "");
    for (size_t size = 5000; size <= 10000; size += 5000) {
        h2_upload(h2, id, size);
        h2_sync(h2);
        advance(rig, 400 * MILLISECOND);
    }
    h2_send(h2, NGHTTP2_DATA, NGHTTP2_FLAG_END_STREAM, id, SLICE(""));
    assert_body(h2_await(h2, id), "done");
    assert_header(last_request(rig), "Content-Length", "10000");
    assert_pattern(last_request(rig), 0, 10000);
}

static void upload_that_pauses_or_trickles_is_streamed(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_always(rig->origin, HANG);
    h2_open(h2, "POST", "/pauses", "");
    h2_sync(h2);
    advance(rig, 500 * MILLISECOND);
    assert_header(origin_request(rig->origin, 0), "Transfer-Encoding", "chunked");

    int id = h2_open(h2, "POST", "/trickles", "");
    for (int i = 0; i < 5; i++) {
        h2_send(h2, NGHTTP2_DATA, 0, id, SLICE("."));
        h2_sync(h2);
        advance(rig, 400 * MILLISECOND);
    }
    await_body(origin_request(rig->origin, 1), ".....");
}

static void head_of_many_frames_is_served_within_the_limit(rig_t *rig)
{
    const char *line = formatted("x-long %s\n", repeated("~", 8000));
    crema_start(rig, "limits: {request_head: 512KiB}");
    h2_t *h2 = h2_connect(rig);
    origin_replies(rig, 200, "", "hello");
    assert_body(h2_get(h2, "/", repeated(line, 60)), "hello");
    assert_int_equal(header_count(last_request(rig), "X-Long"), 60);
    assert_status(h2_get(h2, "/", repeated(line, 70)), 431);
}

static void client_may_cancel_one_stream_in_four_for_ever(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    const char *stored = prime(rig, FRESH, "hello");
    for (int round = 0; round < 80; round++) {
        int last = 0;
        for (int i = 0; i < 20; i++) {
            h2_send_number(h2, NGHTTP2_RST_STREAM, h2_open(h2, "POST", stored, ""), NGHTTP2_CANCEL);
            for (int j = 0; j < 3; j++)
                last = h2_open(h2, "GET", stored, "");
        }
        assert_hit(h2_await(h2, last), "hello");
    }
    assert_int_equal(h2->goaway, H2_NONE);
}

static void body_that_belies_its_length_never_looks_whole(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_plays(rig->origin, HANG);
    int id = h2_open(h2, "POST", "/", "content-length 10");
    h2_send(h2, NGHTTP2_DATA, 0, id, SLICE("abc"));
    message_t *request = origin_request(rig->origin, 0);
    h2_send(h2, NGHTTP2_DATA, NGHTTP2_FLAG_END_STREAM, id, SLICE("d"));
    assert_aborted(h2_await(h2, id));
    assert_aborted(request);
}

static void fields_that_could_smuggle_reach_no_origin(rig_t *rig)
{
    static const char *const tails[] = {":path /\ntransfer-encoding chunked",
                                        ":path /\nconnection close",
                                        ":path /\nx-a one\rx-b: two",
                                        ":path /\nhost other.test",
                                        ":path /a b",
                                        ":path /\nx:a 1",
                                        ":path a",
                                        ":path /\n:path /other",
                                        ":path /\ncontent-length 5",
                                        ":path /\nX-Upper 1",
                                        ":path /#part"};
    h2_t *h2 = h2_connect(rig);
    for_each (tail, tails) {
        int id = h2_take_id(h2);
        h2_send_fields(h2, id, true, formatted(":method GET\n:scheme http\n:authority site.test\n%s", *tail));
        message_t *response = h2_await(h2, id);
        assert_true(response->status == 400 || h2_stream(h2, id)->reset == NGHTTP2_PROTOCOL_ERROR);
    }
    assert_int_equal(origin_requests(rig->origin), 0);
}

static void client_that_resets_without_end_is_disconnected(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    const char *stored = prime(rig, FRESH, "hello");
    for (int i = 0; i < 300; i++)
        h2_send_number(h2, NGHTTP2_RST_STREAM, h2_open(h2, "GET", stored, ""), NGHTTP2_CANCEL);
    assert_hit(h2_get(h2, stored, ""), "hello");

    for (int i = 0; i < 1500; i++)
        h2_send_number(h2, NGHTTP2_RST_STREAM, h2_open(h2, "GET", stored, "range bytes=0-"), NGHTTP2_CANCEL);
    h2_await_close(h2);
    assert_hit(get(rig, stored), "hello");
}

static void client_that_provokes_resets_without_end_is_disconnected(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    for (int i = 0; i < 600 && h2->goaway == H2_NONE; i++) {
        int id = h2_open(h2, "GET", "/", "connection close");
        h2_until(h2, h2_stream(h2, id)->reset != H2_NONE || h2->goaway != H2_NONE);
    }
    assert_int_equal(h2->goaway, NGHTTP2_ENHANCE_YOUR_CALM);
    assert_int_equal(stat_of(rig, "rejections.http2-resets"), 1);
    assert_int_equal(stat_of(rig, "rejections.http2-protocol"), 513);
}

static void endless_continuation_ends_the_connection(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    h2_send(h2, NGHTTP2_HEADERS, 0, 1, SLICE("\x82"));
    for (int i = 0; i < 100; i++)
        h2_send(h2, NGHTTP2_CONTINUATION, 0, 1,
                SLICE("\x00\x01"
                      "a\x01"
                      "b"));
    h2_await_close(h2);
    assert_int_equal(stat_of(rig, "rejections.http2-flood"), 1);
    assert_int_equal(origin_requests(rig->origin), 0);
}

static void streams_past_the_limit_are_not_served(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    long most = h2->settings[NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS];
    assert_int_equal(most, 128);
    origin_always(rig->origin, HANG);
    for (long i = 0; i <= most; i++)
        h2_open(h2, "GET", "/", "");
    h2_until(h2, h2->goaway != H2_NONE || h2_stream(h2, h2->next_id - 2)->reset != H2_NONE);
    assert_int_equal(stat_of(rig, "requests"), most);
    assert_int_equal(stat_of(rig, "rejections.http2-streams"), 1);
}

static void upgrade_to_h2c_is_ignored(rig_t *rig)
{
    origin_replies(rig, 200, FRESH, "hello");
    message_t *response =
        raw_ask(rig, RAW_GET("/") "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: \r\n\r\n");
    assert_status(response, 200);
    assert_no_header(last_request(rig), "Upgrade");
    assert_no_header(last_request(rig), "HTTP2-Settings");
}

static void preface_counts_only_at_the_start_of_a_connection(rig_t *rig)
{
    wire_t *raw = raw_connect(rig);
    origin_replies(rig, 200, FRESH, "hello");
    raw_send(raw, RAW_GET("/") "\r\n" NGHTTP2_CLIENT_MAGIC);
    assert_status(raw_read(raw), 200);
    assert_status(raw_read(raw), 400);
    assert_closed(raw);
}

static void large_response_head_is_sent(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    origin_replies(rig, 200, repeated(formatted("X-Long: %s\r\n", repeated("~", 1000)), 150), "hello");
    message_t *response = h2_get(h2, "/", "");
    assert_body(response, "hello");
    assert_int_equal(header_count(response, "X-Long"), 150);
}

static void uploads_that_wait_starve_no_other(rig_t *rig)
{
    enum { WAITING = 9 };
    origin_t *origin = origin_start(rig, .socket = "origin.sock"); /* which buffers less than TCP does */
    crema_start(rig, "origins: {app: {servers: [\"%s\"]}}", origin_url(origin));
    origin_always(origin, HOLD(gate_create()), READ_BODY);
    h2_t *h2 = h2_connect(rig);
    for (size_t i = 0; i < WAITING; i++) {
        h2_upload(h2, h2_open(h2, "POST", "/", ""), 90 * MIB);
        origin_request(origin, i);
    }

    origin_plays(origin, SEND(reply(200, "", "done")));
    int id = h2_open(h2, "POST", "/", "");
    eventually(h2_upload(h2, id, MIB) == MIB);
    h2_send(h2, NGHTTP2_DATA, NGHTTP2_FLAG_END_STREAM, id, SLICE(""));
    assert_body(h2_await(h2, id), "done");
    assert_pattern(origin_request(origin, WAITING), 0, MIB);
}

static void refusal_of_a_head_request_has_no_body(rig_t *rig)
{
    h2_t *h2 = h2_connect(rig);
    message_t *response = h2_await(h2, h2_open(h2, "HEAD", "/", repeated("x-a 1\n", 257)));
    assert_status(response, 431);
    assert_body(response, "");
}

RIG_MAIN(TEST(both_protocols_share_the_cache), TEST(slow_stream_holds_up_no_other),
         TEST(large_download_holds_up_no_other_stream), TEST(cookie_crumbs_are_joined),
         TEST(closed_window_holds_the_origin_back), TEST(request_body_streams_and_keeps_its_trailers_apart),
         TEST(slow_origin_holds_the_uploader_back), TEST(interim_responses_and_trailers_are_passed_on),
         TEST(cut_body_resets_its_stream_alone), TEST(early_answer_tells_the_uploader_to_stop),
         TEST(body_that_belies_its_length_never_looks_whole), TEST(fields_that_could_smuggle_reach_no_origin),
         TEST(client_that_resets_without_end_is_disconnected),
         TEST(client_that_provokes_resets_without_end_is_disconnected), TEST(endless_continuation_ends_the_connection),
         TEST(streams_past_the_limit_are_not_served), TEST(upgrade_to_h2c_is_ignored),
         TEST(preface_counts_only_at_the_start_of_a_connection), TEST(large_response_head_is_sent),
         TEST(uploads_that_wait_starve_no_other), TEST(refusal_of_a_head_request_has_no_body),
         TEST(curl_shows_an_early_answer), TEST(head_of_an_early_error_waits_for_its_body),
         TEST(small_upload_with_no_length_is_given_one), TEST(upload_that_pauses_or_trickles_is_streamed),
         TEST(head_of_many_frames_is_served_within_the_limit), TEST(client_may_cancel_one_stream_in_four_for_ever))
