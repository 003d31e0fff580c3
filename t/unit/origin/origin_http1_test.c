#include "t/unit/origin/stage.h"

STAGE_TAKES_OVER_CLOCK_AND_RESOLVER

#define OK "HTTP/1.1 200 OK\r\n"
#define HELLO OK "Content-Length: 5\r\n\r\nhello"
#define SWITCH "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"

/* Returns the origin's end of a connection that has served a request with that response. */
static int serve_once(stage_t *stage, const char *response)
{
    caller_t *caller = stage_get(stage);
    int peer = peer_take_request(stage, 0);
    peer_send(stage, peer, response);
    assert_response(stage, caller, 200, "hello");
    return peer;
}

static void assert_is_reused(stage_t *stage, int peer)
{
    caller_t *caller = stage_get(stage);
    peer_expect(stage, peer, "GET / HTTP/1.1\r\nHost: site.test\r\n\r\n");
    peer_send(stage, peer, HELLO);
    assert_response(stage, caller, 200, "hello");
}

static void most_recent_connection_is_reused(void **state)
{
    stage_t *stage = *state;
    caller_t *first = stage_get(stage), *second = stage_get(stage);
    int earlier = peer_take_request(stage, 0), later = peer_take_request(stage, 0);
    peer_send(stage, earlier, HELLO);
    until(stage, first->has_ended || second->has_ended);
    peer_send(stage, later, HELLO);
    until(stage, first->has_ended && second->has_ended);

    assert_is_reused(stage, later);
    assert_is_reused(stage, later);
    assert_int_equal(stage_report(stage, 0).connections_opened, 2);
    assert_int_equal(stage_report(stage, 0).requests, 4);
}

static void connection_that_may_hold_more_is_closed(void **state)
{
    const char *responses[] = {
        HELLO HELLO,
        OK "Connection: close\r\nContent-Length: 5\r\n\r\nhello",
        "HTTP/1.0 200 OK\r\nContent-Length: 5\r\n\r\nhello",
        OK "Transfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(responses); i++)
        peer_await_close(*state, serve_once(*state, responses[i]));
}

static void idle_connection_that_speaks_is_closed(void **state)
{
    int peer = serve_once(*state, HELLO);
    peer_send(*state, peer, "HTTP/1.1 408 Request Timeout\r\n\r\n");
    peer_await_close(*state, peer);
}

static void idle_connection_expires_before_the_origin_said_it_would(void **state)
{
    stage_t *stage = *state;
    int peer = serve_once(stage, OK "Keep-Alive: timeout=5, max=100\r\nContent-Length: 5\r\n\r\nhello");
    stage_advance(stage, 3 * SECOND);
    assert_false(peer_has_input(stage, peer));
    stage_advance(stage, SECOND);
    peer_await_close(stage, peer);

    peer = serve_once(stage, HELLO);
    stage_advance(stage, 30 * SECOND);
    peer_await_close(stage, peer);
}

static void connection_in_use_does_not_expire(void **state)
{
    stage_t *stage = *state;
    int peer = serve_once(stage, HELLO);
    stage_advance(stage, 29 * SECOND);
    caller_t *caller = stage_get(stage);
    stage_advance(stage, 2 * SECOND);
    peer_send(stage, peer, HELLO);
    assert_response(stage, caller, 200, "hello");
}

static void post_avoids_a_connection_that_closed_while_idle(void **state)
{
    stage_t *stage = *state;
    peer_close(stage, serve_once(stage, HELLO));
    caller_t *caller = stage_submit(stage, "POST", "");
    peer_send(stage, peer_take_request(stage, 0), HELLO);
    assert_response(stage, caller, 200, "hello");
}

static void drop_next_request(stage_t *stage, int peer)
{
    peer_read_head(stage, peer);
    peer_close(stage, peer);
}

static void dropped_put_is_sent_again_with_its_body(void **state)
{
    stage_t *stage = *state;
    int peer = serve_once(stage, HELLO);
    caller_t *caller = stage_submit(stage, "PUT", "body");
    drop_next_request(stage, peer);

    peer = peer_take_request(stage, 0);
    peer_expect(stage, peer, "body");
    peer_send(stage, peer, HELLO);
    assert_response(stage, caller, 200, "hello");
    assert_int_equal(stage_report(stage, 0).failures, 0);
}

static void dropped_request_is_sent_again_only_once_and_on_a_new_connection(void **state)
{
    stage_t *stage = *state;
    caller_t *slow = stage_get(stage);
    int spare = peer_take_request(stage, 0), peer = serve_once(stage, HELLO);
    caller_t *caller = stage_get(stage);
    peer_read_head(stage, peer);
    peer_send(stage, spare, HELLO);
    assert_response(stage, slow, 200, "hello");

    peer_close(stage, peer);
    peer_close(stage, peer_take_request(stage, 0));
    assert_failure(stage, caller, ORIGIN_CUT);
    assert_false(peer_has_input(stage, spare));
}

static void dropped_request_is_not_sent_again_unless_that_is_safe(void **state)
{
    stage_t *stage = *state;
    int peer = serve_once(stage, HELLO);
    caller_t *post = stage_submit(stage, "POST", "body");
    drop_next_request(stage, peer);
    assert_failure(stage, post, ORIGIN_CUT);

    peer = serve_once(stage, HELLO);
    caller_t *answered = stage_get(stage);
    peer_read_head(stage, peer);
    peer_send(stage, peer, "H");
    peer_close(stage, peer);
    assert_failure(stage, answered, ORIGIN_CUT);

    peer = serve_once(stage, HELLO);
    caller_t *large = stage_upload(stage, "PUT", LENGTH_UNKNOWN);
    caller_fill(stage, large);
    peer_close(stage, peer);
    assert_failure(stage, large, ORIGIN_CUT);
    assert_false(peer_has_input(stage, stage->listeners[0]));
}

static void body_until_close_is_whole_only_after_an_orderly_close(void **state)
{
    stage_t *stage = *state;
    caller_t *whole = stage_get(stage);
    int peer = peer_take_request(stage, 0);
    peer_send(stage, peer, OK "\r\nhello");
    peer_close(stage, peer);
    assert_response(stage, whole, 200, "hello");

    caller_t *cut = stage_get(stage);
    peer = peer_take_request(stage, 0);
    peer_send(stage, peer, OK "\r\nhel");
    peer_reset(stage, peer);
    assert_failure(stage, cut, ORIGIN_CUT);
}

static void framed_body_that_closes_early_is_cut(void **state)
{
    const char *starts[] = {OK "Content-Length: 5\r\n\r\nhell", OK "Transfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n",
                            OK "Transfer-Encoding: chunked\r\n\r\n0\r\n", OK "Content-"};
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        caller_t *caller = stage_get(*state);
        int peer = peer_take_request(*state, 0);
        peer_send(*state, peer, starts[i]);
        peer_close(*state, peer);
        assert_failure(*state, caller, ORIGIN_CUT);
    }
}

static void interim_responses_and_trailers_are_passed_on(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_upload(stage, "POST", LENGTH_UNKNOWN);
    int peer = peer_accept(stage, stage->listeners[0]);
    peer_expect(stage, peer, "POST / HTTP/1.1\r\nHost: site.test\r\nTransfer-Encoding: chunked\r\n\r\n");
    caller_feed(caller, "first");
    peer_expect(stage, peer, "5\r\nfirst\r\n");
    fields_add_named(&caller->upload.trailers, &stage->arena, SLICE("Sum"), SLICE("1"));
    upload_end(&caller->upload);
    peer_expect(stage, peer, "0\r\nSum: 1\r\n\r\n");

    peer_send(stage, peer,
              "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" OK
              "Transfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\nSum: 2\r\n\r\n");
    assert_response(stage, caller, 200, "hello");
    assert_int_equal(caller->interims, 1);
    assert_slice(buffer_slice(&caller->fields), "");
    assert_slice(buffer_slice(&caller->trailers), "Sum: 2\r\n");
    assert_is_reused(stage, peer);
}

static void early_response_is_delivered_and_its_connection_closed(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_upload(stage, "POST", 10);
    caller_feed(caller, "half.");
    int peer = peer_take_request(stage, 0);
    peer_send(stage, peer, HELLO);
    assert_response(stage, caller, 200, "hello");
    peer_await_close(stage, peer);
}

static void early_response_survives_a_write_that_meets_the_reset(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_upload(stage, "POST", LENGTH_UNKNOWN);
    int peer = peer_take_request(stage, 0);
    origin_call_pause(caller->call, true);
    peer_send(stage, peer, HELLO);
    peer_reset(stage, peer);
    caller_fill(stage, caller);
    origin_call_pause(caller->call, false);
    assert_response(stage, caller, 200, "hello");
}

static void timeouts_hold_on_a_reused_connection(void **state)
{
    stage_t *stage = *state;
    serve_once(stage, HELLO);
    assert_times_out_after(stage, stage_get(stage), FIRST_BYTE_TIMEOUT);

    int peer = serve_once(stage, HELLO);
    caller_t *caller = stage_get(stage);
    peer_read_head(stage, peer);
    const char *pieces[] = {OK, "Content-Length: 5\r\n\r\n", "h", "e"};
    for (size_t i = 0; i < COUNT_OF(pieces); i++) {
        stage_advance(stage, BETWEEN_BYTES_TIMEOUT - SECOND);
        peer_send(stage, peer, pieces[i]);
    }
    assert_times_out_after(stage, caller, BETWEEN_BYTES_TIMEOUT);
}

static void slow_client_is_not_the_origins_delay(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_upload(stage, "POST", 4);
    peer_take_request(stage, 0);
    stage_advance(stage, HOUR);
    caller_feed(caller, "body");
    assert_times_out_after(stage, caller, FIRST_BYTE_TIMEOUT);
}

static void origin_that_stops_reading_times_out(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_upload(stage, "POST", LENGTH_UNKNOWN);
    int peer = peer_take_request(stage, 0);
    caller_fill(stage, caller);
    for (int i = 0; i < 3; i++) {
        stage_advance(stage, BETWEEN_BYTES_TIMEOUT - SECOND);
        peer_read(stage, peer, 4 * UPLOAD_WINDOW);
        caller_fill(stage, caller);
    }
    assert_non_null(caller->call);
    /* The kernel may pass on a little more by itself. */
    for (int i = 0; i < 3; i++)
        stage_advance(stage, BETWEEN_BYTES_TIMEOUT);
    assert_failure(stage, caller, ORIGIN_TIMED_OUT);
}

static void paused_call_holds_the_origin_back_and_does_not_time_out(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_get(stage);
    caller->pauses_at_head = true;
    int peer = peer_take_request(stage, 0);
    peer_send(stage, peer, OK "\r\n");
    size_t sent = peer_flood(stage, peer);
    stage_advance(stage, HOUR);
    assert_int_equal(caller->body.size, 0);

    origin_call_pause(caller->call, false);
    until(stage, caller->body.size == sent);
    assert_times_out_after(stage, caller, BETWEEN_BYTES_TIMEOUT);
}

static void call_that_is_paused_or_cancelled_with_its_response_in_hand_saves_the_connection(void **state)
{
    stage_t *stage = *state;
    int peer = serve_once(stage, HELLO);
    for (int cancels = 0; cancels < 2; cancels++) {
        caller_t *caller = stage_get(stage);
        caller->pauses_at_head = true;
        caller->cancels_at_head = cancels;
        peer_read_head(stage, peer);
        peer_send(stage, peer, OK);
        stage_settle(stage);
        peer_send(stage, peer, "Name: value\r\nContent-Length: 5\r\n\r\nhello");
        until(stage, !caller->call);
        assert_slice(buffer_slice(&caller->fields), "Name: value\r\n");
        assert_int_equal(caller->has_ended, !cancels);
        assert_is_reused(stage, peer);
    }
}

static void cancelled_call_closes_its_connection(void **state)
{
    stage_t *stage = *state;
    caller_cancel(stage_get(stage));
    assert_false(peer_has_input(stage, stage->listeners[0]));

    caller_t *caller = stage_get(stage);
    caller->cancels_at_head = true;
    int peer = peer_take_request(stage, 0);
    peer_send(stage, peer, OK "Content-Length: 9\r\n\r\nhello");
    peer_await_close(stage, peer);
    assert_int_equal(caller->body.size, 0);
}

static int open_tunnel(stage_t *stage, caller_t *caller)
{
    caller_feed(caller, "early");
    int peer = peer_accept(stage, stage->listeners[0]);
    peer_expect(stage, peer, "GET / HTTP/1.1\r\nHost: site.test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
    assert_false(peer_has_input(stage, peer));
    peer_send(stage, peer, SWITCH "hello");
    peer_expect(stage, peer, "early");
    assert_slice(buffer_slice(&caller->fields), "Upgrade: websocket\r\n");
    return peer;
}

static void tunnel_outlives_the_origins_direction(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_upgrade(stage);
    int peer = open_tunnel(stage, caller);
    shutdown(peer, SHUT_WR);
    until(stage, caller->origin_half_closed);
    caller_feed(caller, "late");
    peer_expect(stage, peer, "late");
    upload_end(&caller->upload);
    assert_response(stage, caller, 101, "hello");
    peer_await_close(stage, peer);
}

static void tunnel_outlives_the_clients_direction(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_upgrade(stage);
    int peer = open_tunnel(stage, caller);
    upload_end(&caller->upload);
    peer_await_close(stage, peer);
    peer_send(stage, peer, " late");
    peer_close(stage, peer);
    assert_response(stage, caller, 101, "hello late");
}

static void tunnel_is_idle_only_when_both_directions_are(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_upgrade(stage);
    int peer = open_tunnel(stage, caller);
    stage_advance(stage, IDLE_TIMEOUT - SECOND);
    caller_feed(caller, "up");
    stage_advance(stage, IDLE_TIMEOUT - SECOND);
    peer_send(stage, peer, "down");
    assert_times_out_after(stage, caller, IDLE_TIMEOUT);
    assert_int_equal(stage_report(stage, 0).failures, 0);
}

static void declined_upgrade_is_an_ordinary_response_and_sends_no_tunnel_bytes(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_upgrade(stage);
    caller_feed(caller, "GET /smuggled HTTP/1.1\r\n\r\n");
    int peer = peer_take_request(stage, 0);
    peer_send(stage, peer, HELLO);
    assert_response(stage, caller, 200, "hello");
    assert_int_equal(caller->upload.consumed, 0);
    peer_await_close(stage, peer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STAGE_TEST(most_recent_connection_is_reused),
        STAGE_TEST(connection_that_may_hold_more_is_closed),
        STAGE_TEST(idle_connection_that_speaks_is_closed),
        STAGE_TEST(idle_connection_expires_before_the_origin_said_it_would),
        STAGE_TEST(connection_in_use_does_not_expire),
        STAGE_TEST(post_avoids_a_connection_that_closed_while_idle),
        STAGE_TEST(dropped_put_is_sent_again_with_its_body),
        STAGE_TEST(dropped_request_is_sent_again_only_once_and_on_a_new_connection),
        STAGE_TEST(dropped_request_is_not_sent_again_unless_that_is_safe),
        STAGE_TEST(body_until_close_is_whole_only_after_an_orderly_close),
        STAGE_TEST(framed_body_that_closes_early_is_cut),
        STAGE_TEST(interim_responses_and_trailers_are_passed_on),
        STAGE_TEST(early_response_is_delivered_and_its_connection_closed),
        STAGE_TEST(early_response_survives_a_write_that_meets_the_reset),
        STAGE_TEST(timeouts_hold_on_a_reused_connection),
        STAGE_TEST(slow_client_is_not_the_origins_delay),
        STAGE_TEST(origin_that_stops_reading_times_out),
        STAGE_TEST(paused_call_holds_the_origin_back_and_does_not_time_out),
        STAGE_TEST(call_that_is_paused_or_cancelled_with_its_response_in_hand_saves_the_connection),
        STAGE_TEST(cancelled_call_closes_its_connection),
        STAGE_TEST(tunnel_outlives_the_origins_direction),
        STAGE_TEST(tunnel_outlives_the_clients_direction),
        STAGE_TEST(tunnel_is_idle_only_when_both_directions_are),
        STAGE_TEST(declined_upgrade_is_an_ordinary_response_and_sends_no_tunnel_bytes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
