#include "proxy/origin/room.h"
#include "t/unit/origin/frames.h"

ORIGIN_FIXTURE_TAKES_OVER_CLOCK_AND_RESOLVER

enum { END = NGHTTP2_FLAG_END_STREAM, MANY_STREAMS = 1000, STREAM_WINDOW = 128 * 1024, FRAME_SIZE = 16 * 1024 };

static int set_up(void **state)
{
    origin_fixture_set_up(state);
    origin_fixture_t *fixture = *state;
    fixture->origin.protocol = CONF_PROTOCOL_HTTP2;
    return 0;
}

#define HTTP2_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, origin_fixture_tear_down)

static int32_t take_request(framer_t origin)
{
    return frames_await(origin, NGHTTP2_HEADERS).stream;
}

static void say_hello(framer_t origin, int32_t stream, caller_t *caller)
{
    frames_send_fields(origin, stream, 0, ":status 200\ncontent-length 5");
    frames_send_data(origin, stream, END, "hello");
    assert_response(origin.fixture, caller, 200, "hello");
}

static void assert_serves(framer_t origin)
{
    caller_t *caller = origin_fixture_get(origin.fixture);
    say_hello(origin, take_request(origin), caller);
}

/* A connection that has served a request. */
static framer_t warm_up(origin_fixture_t *fixture)
{
    caller_t *caller = origin_fixture_get(fixture);
    framer_t origin = frames_accept(fixture, MANY_STREAMS);
    say_hello(origin, take_request(origin), caller);
    return origin;
}

static void cold_burst_shares_one_connection(void **state)
{
    origin_fixture_t *fixture = *state;
    enum { BURST = 60 };
    for (int i = 0; i < BURST; i++)
        origin_fixture_get(fixture);
    framer_t origin = frames_accept(fixture, MANY_STREAMS);
    for (int i = 0; i < BURST; i++)
        assert_int_equal(take_request(origin), 1 + 2 * i);
    for (int i = BURST - 1; i >= 0; i--)
        say_hello(origin, 1 + 2 * i, &fixture->callers[i]);
    assert_false(peer_has_input(fixture, fixture->listeners[0]));
}

static void origins_stream_limit_is_met_with_more_connections(void **state)
{
    origin_fixture_t *fixture = *state;
    for (int i = 0; i < 6; i++)
        origin_fixture_get(fixture);
    for (int i = 0; i < 3; i++) {
        framer_t origin = frames_accept(fixture, 2);
        take_request(origin);
        take_request(origin);
    }
    assert_false(peer_has_input(fixture, fixture->listeners[0]));
}

static void interim_responses_bodies_and_trailers_pass_both_ways(void **state)
{
    origin_fixture_t *fixture = *state;
    caller_t *caller = origin_fixture_upload(fixture, "POST", 4);
    fields_add_named(&caller->head.fields, &fixture->arena, SLICE("X-Name"), SLICE("Value"));
    framer_t origin = frames_accept(fixture, MANY_STREAMS);
    frame_t blocks[2] = {frames_await(origin, NGHTTP2_HEADERS)};
    caller_feed(caller, "body");
    assert_slice(frames_await(origin, NGHTTP2_DATA).payload, "body");
    fields_add_named(&caller->upload.trailers, &fixture->arena, SLICE("Sum"), SLICE("1"));
    upload_end(&caller->upload);
    blocks[1] = frames_await(origin, NGHTTP2_HEADERS);
    assert_true(blocks[1].flags & END);
    assert_slice(frames_decode(origin, blocks, 2),
                 ":method POST\n:scheme http\n:authority site.test\n:path /\nx-name Value\ncontent-length 4\nsum 1\n");

    frames_send_fields(origin, 1, 0, ":status 103\nlink </a>");
    frames_send_fields(origin, 1, 0, ":status 200\ncontent-length 5\netag  \"a\" ");
    frames_send_data(origin, 1, 0, "hello");
    origin_fixture_settle(fixture);
    assert_slice(buffer_slice(&caller->body), "hell");
    frames_send_fields(origin, 1, END, "grpc-status 0\nset-cookie a=1");
    assert_response(fixture, caller, 200, "hello");
    assert_int_equal(caller->interims, 1);
    assert_int_equal(caller->length, 5);
    assert_slice(buffer_slice(&caller->fields), "etag: \"a\"\r\n");
    assert_slice(buffer_slice(&caller->trailers), "grpc-status: 0\r\n");
}

static void answer_to_head_keeps_its_length(void **state)
{
    framer_t origin = warm_up(*state);
    caller_t *caller = origin_fixture_ask(*state, "HEAD");
    frames_send_fields(origin, take_request(origin), END, ":status 200\ncontent-length 5");
    assert_response(*state, caller, 200, "");
    assert_int_equal(caller->length, 5);
}

static void paused_stream_gets_no_window_and_blocks_no_other(void **state)
{
    static const char zeros[ORIGIN_LEAST_ROOM];
    origin_fixture_t *fixture = *state;
    framer_t origin = warm_up(fixture);
    caller_t *paused = origin_fixture_get(fixture);
    paused->pauses_at_head = true;
    int32_t stream = take_request(origin);
    frames_send_fields(origin, stream, 0, ":status 200");
    frames_send(origin, (frame_t){NGHTTP2_DATA, 0, stream, {zeros, sizeof zeros}});
    until(fixture, paused->body.size == sizeof zeros);
    origin_fixture_advance(fixture, HOUR);
    assert_false(peer_has_input(fixture, origin.socket));
    assert_serves(origin);

    origin_call_set_room(paused->call, FRAME_SIZE);
    frame_t update = frames_await(origin, NGHTTP2_WINDOW_UPDATE);
    assert_int_equal(update.stream, stream);
    assert_int_equal(frames_number(update), FRAME_SIZE);
    origin_call_set_room(paused->call, SIZE_MAX);
    assert_int_equal(frames_number(frames_await(origin, NGHTTP2_WINDOW_UPDATE)), STREAM_WINDOW - FRAME_SIZE);
    assert_times_out_after(fixture, paused, BETWEEN_BYTES_TIMEOUT);
}

static void upload_follows_the_origins_window_and_times_out_without_one(void **state)
{
    origin_fixture_t *fixture = *state;
    framer_t origin = warm_up(fixture);
    caller_t *caller = origin_fixture_upload(fixture, "POST", LENGTH_UNKNOWN);
    int32_t stream = take_request(origin);
    origin_fixture_advance(fixture, HOUR);
    assert_int_equal(caller_fill(fixture, caller), NGHTTP2_INITIAL_WINDOW_SIZE + UPLOAD_WINDOW);

    origin_fixture_advance(fixture, BETWEEN_BYTES_TIMEOUT - SECOND);
    frames_send_number(origin, NGHTTP2_WINDOW_UPDATE, 0, 100);
    frames_send_number(origin, NGHTTP2_WINDOW_UPDATE, stream, 100);
    assert_int_equal(caller_fill(fixture, caller), 100);
    assert_times_out_after(fixture, caller, BETWEEN_BYTES_TIMEOUT);
}

static void upload_that_waits_for_the_client_with_no_window_left_is_not_timed(void **state)
{
    static const char zeros[NGHTTP2_INITIAL_WINDOW_SIZE];
    origin_fixture_t *fixture = *state;
    framer_t origin = warm_up(fixture);
    upload_append(&origin_fixture_upload(fixture, "POST", LENGTH_UNKNOWN)->upload, (slice_t){zeros, sizeof zeros});
    take_request(origin);
    origin_fixture_settle(fixture);
    caller_t *later = origin_fixture_upload(fixture, "POST", LENGTH_UNKNOWN);
    origin_fixture_advance(fixture, HOUR);
    assert_non_null(later->call);
}

static void early_response_resets_the_upload(void **state)
{
    framer_t origin = warm_up(*state);
    caller_t *caller = origin_fixture_upload(*state, "POST", 10);
    int32_t stream = take_request(origin);
    say_hello(origin, stream, caller);
    assert_int_equal(frames_await(origin, NGHTTP2_RST_STREAM).stream, stream);
    assert_serves(origin);
}

static void cancelled_call_resets_its_stream_alone(void **state)
{
    framer_t origin = warm_up(*state);
    caller_t *caller = origin_fixture_get(*state);
    caller->cancels_at_head = true;
    int32_t stream = take_request(origin);
    frames_send_fields(origin, stream, 0, ":status 200\nname value");
    frames_send_data(origin, stream, 0, "unwanted");
    assert_int_equal(frames_number(frames_await(origin, NGHTTP2_RST_STREAM)), NGHTTP2_CANCEL);
    assert_slice(buffer_slice(&caller->fields), "name: value\r\n");
    assert_serves(origin);
}

static void refused_post_is_sent_again_but_not_for_ever(void **state)
{
    origin_fixture_t *fixture = *state;
    framer_t origin = warm_up(fixture);
    caller_t *caller = origin_fixture_submit(fixture, "POST", "body");
    frames_send_number(origin, NGHTTP2_RST_STREAM, take_request(origin), NGHTTP2_REFUSED_STREAM);
    int32_t stream = take_request(origin);
    assert_slice(frames_await(origin, NGHTTP2_DATA).payload, "body");
    say_hello(origin, stream, caller);

    caller = origin_fixture_get(fixture);
    for (int i = 0; i < 3; i++)
        frames_send_number(origin, NGHTTP2_RST_STREAM, take_request(origin), NGHTTP2_REFUSED_STREAM);
    assert_failure(fixture, caller, ORIGIN_CUT);
}

static void goaway_moves_only_the_requests_that_it_did_not_cover(void **state)
{
    origin_fixture_t *fixture = *state;
    enum { BURST = 6 };
    for (int i = 0; i < BURST; i++)
        origin_fixture_submit(fixture, "POST", "body");
    for (int i = 0; i < BURST; i++) {
        framer_t origin = frames_accept(fixture, MANY_STREAMS);
        take_request(origin);
        frames_send_goaway(origin, 1);
        frames_send_fields(origin, 1, END, ":status 204");
        peer_await_close(fixture, origin.socket);
    }
    for (int i = 0; i < BURST; i++)
        assert_response(fixture, &fixture->callers[i], 204, "");
}

static void lost_connection_has_only_safe_requests_sent_again(void **state)
{
    origin_fixture_t *fixture = *state;
    framer_t origin = warm_up(fixture);
    caller_t *started = origin_fixture_get(fixture), *post = origin_fixture_submit(fixture, "POST", "body"),
             *get = origin_fixture_get(fixture);
    frames_send_fields(origin, take_request(origin), 0, ":status 200");
    until(fixture, started->status);
    peer_close(fixture, origin.socket);
    assert_failure(fixture, started, ORIGIN_CUT);
    assert_failure(fixture, post, ORIGIN_CUT);

    origin = frames_accept(fixture, MANY_STREAMS);
    say_hello(origin, take_request(origin), get);
}

static void reset_stream_is_cut_even_with_no_error(void **state)
{
    framer_t origin = warm_up(*state);
    caller_t *caller = origin_fixture_get(*state);
    int32_t stream = take_request(origin);
    frames_send_fields(origin, stream, 0, ":status 200");
    frames_send_data(origin, stream, 0, "part");
    frames_send_number(origin, NGHTTP2_RST_STREAM, stream, NGHTTP2_NO_ERROR);
    assert_failure(*state, caller, ORIGIN_CUT);
}

static void malformed_response_fails_its_stream_alone(void **state)
{
    origin_fixture_t *fixture = *state;
    const char *heads[] = {
        "name value",
        ":status 099",
        ":status 101",
        ":status 2000",
        ":status 204",
        ":status 200\ncontent-length 3",
        ":status 200\ncontent-length 5",
        ":status 200\ncontent-length 4\ncontent-length 5",
        ":status 200\ntransfer-encoding chunked",
        ":status 200\nname a\rb",
        ":status 200\nName value",
        arena_printf(&fixture->arena, ":status 200\nname %*d", HEAD_LIMIT, 1).data,
    };
    framer_t origin = warm_up(fixture);
    for (size_t i = 0; i < COUNT_OF(heads); i++) {
        caller_t *caller = origin_fixture_get(fixture);
        int32_t stream = take_request(origin);
        frames_send_fields(origin, stream, 0, heads[i]);
        frames_send_data(origin, stream, END, "four");
        assert_failure(fixture, caller, ORIGIN_MALFORMED);
        assert_true(caller->body.size < 4 || caller->length == 5);
        assert_serves(origin);
    }
}

static void endless_interim_responses_are_bounded(void **state)
{
    framer_t origin = warm_up(*state);
    caller_t *caller = origin_fixture_get(*state);
    int32_t stream = take_request(origin);
    for (int i = 0; i < 200; i++)
        frames_send_fields(origin, stream, 0, ":status 102");
    assert_failure(*state, caller, ORIGIN_MALFORMED);
}

static void connection_that_let_a_request_time_out_takes_no_more(void **state)
{
    framer_t silent = warm_up(*state);
    assert_times_out_after(*state, origin_fixture_get(*state), FIRST_BYTE_TIMEOUT);
    peer_await_close(*state, silent.socket);
    warm_up(*state);
}

static void idle_connection_expires_with_a_goaway(void **state)
{
    framer_t origin = warm_up(*state);
    origin_fixture_advance(*state, 20 * SECOND);
    assert_serves(origin);
    origin_fixture_advance(*state, 20 * SECOND);
    assert_false(peer_has_input(*state, origin.socket));
    frames_send(origin, (frame_t){NGHTTP2_PING, 0, 0, SLICE("8 bytes.")});
    assert_int_equal(frames_await(origin, NGHTTP2_PING).flags, NGHTTP2_FLAG_ACK);
    origin_fixture_advance(*state, 10 * SECOND);
    frames_await(origin, NGHTTP2_GOAWAY);
    peer_await_close(*state, origin.socket);
}

static void server_that_does_not_speak_http2_is_sent_no_request(void **state)
{
    origin_fixture_t *fixture = *state;
    caller_t *caller = origin_fixture_submit(fixture, "POST", "body");
    peer_send(fixture, peer_take_request(fixture, 0), "HTTP/1.1 400 Bad Request\r\n\r\n");
    assert_failure(fixture, caller, ORIGIN_UNREACHABLE);
    assert_int_equal(caller->upload.consumed, 0);
}

static void server_that_never_starts_http2_times_out_as_a_connect(void **state)
{
    assert_times_out_after(*state, origin_fixture_get(*state), CONNECT_TIMEOUT);
}

static void upgrade_goes_over_http1(void **state)
{
    origin_fixture_t *fixture = *state;
    warm_up(fixture);
    origin_fixture_upgrade(fixture);
    peer_expect(fixture, peer_accept(fixture, fixture->listeners[0]), "GET / HTTP/1.1\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HTTP2_TEST(cold_burst_shares_one_connection),
        HTTP2_TEST(origins_stream_limit_is_met_with_more_connections),
        HTTP2_TEST(interim_responses_bodies_and_trailers_pass_both_ways),
        HTTP2_TEST(answer_to_head_keeps_its_length),
        HTTP2_TEST(paused_stream_gets_no_window_and_blocks_no_other),
        HTTP2_TEST(upload_follows_the_origins_window_and_times_out_without_one),
        HTTP2_TEST(upload_that_waits_for_the_client_with_no_window_left_is_not_timed),
        HTTP2_TEST(early_response_resets_the_upload),
        HTTP2_TEST(cancelled_call_resets_its_stream_alone),
        HTTP2_TEST(refused_post_is_sent_again_but_not_for_ever),
        HTTP2_TEST(goaway_moves_only_the_requests_that_it_did_not_cover),
        HTTP2_TEST(lost_connection_has_only_safe_requests_sent_again),
        HTTP2_TEST(reset_stream_is_cut_even_with_no_error),
        HTTP2_TEST(malformed_response_fails_its_stream_alone),
        HTTP2_TEST(endless_interim_responses_are_bounded),
        HTTP2_TEST(connection_that_let_a_request_time_out_takes_no_more),
        HTTP2_TEST(idle_connection_expires_with_a_goaway),
        HTTP2_TEST(server_that_does_not_speak_http2_is_sent_no_request),
        HTTP2_TEST(server_that_never_starts_http2_times_out_as_a_connect),
        HTTP2_TEST(upgrade_goes_over_http1),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
