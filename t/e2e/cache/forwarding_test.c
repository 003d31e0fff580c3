/* What reaches the origin, and what comes back, when the cache has no part in it. */
#include "t/e2e/cache/steps.h"

static void every_method_is_forwarded_with_its_body(rig_t *rig)
{
    static const char *const methods[] = {"POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND", "M-SEARCH", "get"};
    for_each (method, methods) {
        origin_replies(rig, 200, "", "answer");
        message_t *response = fetch(rig, .method = *method, .path = "/form?a=1", .body = SLICE("question"));

        assert_body(response, "answer");
        assert_cache_status(response, "fwd=method");
        assert_string_equal(last_request(rig)->method, *method);
        assert_string_equal(last_request(rig)->target, "/form?a=1");
        assert_body(last_request(rig), "question");
    }
}

static void target_is_forwarded_as_it_came(rig_t *rig)
{
    static const char *const targets[] = {"/a%2Fb", "/a%00b", "/a/../b", "//a//b", "/a?", "/a?b=%20&b=+", "/%7Ea;v=1"};
    for_each (target, targets) {
        origin_replies(rig, 200, FRESH, *target);
        assert_miss(get(rig, *target), *target);
        assert_string_equal(last_request(rig)->target, *target);
    }
}

static void options_for_the_whole_server_is_forwarded(rig_t *rig)
{
    origin_replies(rig, 204, "Allow: GET\r\n", "");
    assert_header(fetch(rig, .method = "OPTIONS", .path = "*"), "Allow", "GET");
    assert_string_equal(last_request(rig)->target, "*");
}

static void request_bodies_of_any_size_arrive_exactly(rig_t *rig)
{
    static const size_t sizes[] = {0, 1, 64 * KIB - 1, 64 * KIB, 64 * KIB + 1, 5 * MIB};
    origin_always(rig->origin, SEND(reply(204, "", "")));
    for_each (size, sizes) {
        assert_status(fetch(rig, .method = "PUT", .body = pattern(0, *size)), 204);
        assert_header(last_request(rig), "Content-Length", formatted("%zu", *size));
        assert_pattern(last_request(rig), 0, *size);

        assert_status(fetch(rig, .method = "PUT", .body = pattern(0, *size), .headers = {"Transfer-Encoding: chunked"}),
                      204);
        assert_pattern(last_request(rig), 0, *size);
    }
}

static void small_chunked_request_gets_a_length(rig_t *rig)
{
    origin_replies(rig, 204, "", "");
    assert_status(raw_ask(rig, "POST / HTTP/1.1\r\nHost: site.test\r\nTransfer-Encoding: chunked\r\n\r\n"
                               "3;note=1\r\none\r\n3\r\ntwo\r\n" LAST_CHUNK),
                  204);

    assert_header(last_request(rig), "Content-Length", "6");
    assert_no_header(last_request(rig), "Transfer-Encoding");
    assert_body(last_request(rig), "onetwo");
}

static void request_trailers_never_become_headers(rig_t *rig)
{
    origin_replies(rig, 204, "", "");
    assert_status(raw_ask(rig, "POST / HTTP/1.1\r\nHost: site.test\r\nTransfer-Encoding: chunked\r\n\r\n"
                               "3\r\none\r\n0\r\nX-Sum: 1\r\n\r\n"),
                  204);

    assert_body(last_request(rig), "one");
    assert_no_header(last_request(rig), "X-Sum");
}

static void large_chunked_request_streams(rig_t *rig)
{
    origin_replies(rig, 204, "", "");
    wire_t *client = raw_connect(rig);
    raw_send(client, "POST / HTTP/1.1\r\nHost: site.test\r\nTransfer-Encoding: chunked\r\n\r\n40000\r\n");
    raw_send(client, pattern(0, 256 * KIB).data);

    message_t *request = origin_request(rig->origin, 0);
    eventually(body_size(request) >= 128 * KIB);
    raw_send(client, "\r\n" LAST_CHUNK);
    assert_status(raw_read(client), 204);
    assert_pattern(request, 0, 256 * KIB);
}

static void cut_request_body_never_looks_whole(rig_t *rig)
{
    origin_replies(rig, 204, "", "");
    wire_t *client = raw_connect(rig);
    raw_send(client, "POST / HTTP/1.1\r\nHost: site.test\r\nTransfer-Encoding: chunked\r\n\r\n40000\r\n");
    raw_send(client, formatted("%s\r\n", pattern(0, 256 * KIB).data));
    message_t *request = origin_request(rig->origin, 0);
    raw_close(client);

    assert_aborted(request);
}

static void client_that_expects_100_is_told_to_go_on(rig_t *rig)
{
    origin_replies(rig, 200, "", "thanks");
    wire_t *client = raw_connect(rig);
    raw_send(client, "PUT / HTTP/1.1\r\nHost: site.test\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n");
    assert_contains(raw_read_until(client, "\r\n\r\n"), "HTTP/1.1 100 ");
    raw_send(client, "body");

    assert_body(raw_read(client), "thanks");
    assert_body(last_request(rig), "body");
}

static void answer_before_the_whole_request_reaches_the_client(rig_t *rig)
{
    origin_plays(rig->origin, SEND(reply(413, "", "too much")), READ_BODY);
    wire_t *client = raw_connect(rig);
    raw_send(client, "PUT / HTTP/1.1\r\nHost: site.test\r\nContent-Length: 10000000\r\n\r\n");
    raw_send(client, pattern(0, 128 * KIB).data);

    message_t *response = raw_read(client);
    assert_status(response, 413);
    assert_body(response, "too much");
}

static void end_to_end_headers_pass_both_ways(rig_t *rig)
{
    origin_sends(rig, "HTTP/1.1 418 Short and stout\r\nX-Odd: caf\xc3\xa9\r\nX-Empty:\r\nSet-Cookie: a=1\r\n"
                      "Set-Cookie: b=2\r\nServer: teapot\r\nContent-Length: 0\r\n\r\n");
    message_t *response = get(rig, "/", "X-Twice: 1", "X-Twice: 2", "X-Empty;", "Cookie: c=3");

    assert_contains(response->head, "HTTP/1.1 418 Short and stout\r\n");
    assert_header(response, "X-Odd", "caf\xc3\xa9");
    assert_header(response, "X-Empty", "");
    assert_header(response, "Server", "teapot");
    assert_int_equal(header_count(response, "Set-Cookie"), 2);
    assert_header(last_request(rig), "Host", "site.test");
    assert_header(last_request(rig), "X-Twice", "1, 2");
    assert_header(last_request(rig), "X-Empty", "");
    assert_header(last_request(rig), "Cookie", "c=3");
}

static void hop_by_hop_headers_stop_here(rig_t *rig)
{
    origin_replies(rig, 200,
                   FRESH "Connection: x-hop\r\nX-Hop: 1\r\nKeep-Alive: timeout=9\r\nProxy-Authenticate: Basic\r\n", "");
    for (int i = 0; i < 2; i++) {
        message_t *response = get(rig, "/", "Connection: X-Mine", "X-Mine: 1", "Keep-Alive: 5",
                                  "Proxy-Connection: close", "Proxy-Authorization: Basic eDp5");
        assert_no_header(response, "X-Hop");
        assert_no_header(response, "Keep-Alive");
        assert_no_header(response, "Proxy-Authenticate");
    }
    assert_lacks(last_request(rig)->head, "X-Mine");
    assert_lacks(last_request(rig)->head, "Proxy-");
    assert_no_header(last_request(rig), "Keep-Alive");
}

static void many_and_long_response_headers_are_kept(rig_t *rig)
{
    const char *path =
        prime(rig, formatted(FRESH "%sX-Long: %s\r\n", repeated("X-Many: 1\r\n", 300), repeated("x", 40000)), "body");

    message_t *response = get(rig, path);
    assert_hit(response, "body");
    assert_int_equal(header_count(response, "X-Many"), 300);
    assert_header(response, "X-Long", repeated("x", 40000));
}

static void both_connections_are_used_again(rig_t *rig)
{
    origin_plays(rig->origin, SEND(CHUNKED_HEAD(PRIVATE) "2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n"));
    origin_always(rig->origin, SEND(reply(200, FRESH, "ok")));
    wire_t *client = raw_connect(rig);
    for (int i = 0; i < 20; i++) {
        raw_send(client, formatted(RAW_GET("/%d") "\r\n", i));
        assert_body(raw_read(client), "ok");
    }
    assert_int_equal(origin_connections(rig->origin), 1);
}

static void origin_connection_that_said_close_is_not_used_again(rig_t *rig)
{
    origin_replies(rig, 200, "Connection: close\r\n", "one");
    origin_sends(rig, "HTTP/1.0 200 OK\r\nContent-Length: 3\r\n\r\ntwo");
    origin_replies(rig, 200, "", "three");
    message_t *response = NULL;
    for (int i = 0; i < 3; i++) {
        response = fetch(rig, .reuse = response);
        assert_status(response, 200);
        assert_int_equal(last_request(rig)->connection, i);
    }
}

static void pipelined_requests_are_answered_in_order(rig_t *rig)
{
    const char *stored = prime(rig, FRESH, "hit");
    origin_replies(rig, 200, "", "first");
    origin_replies(rig, 200, "", "third");
    wire_t *client = raw_connect(rig);
    raw_send(client, formatted("POST /a HTTP/1.1\r\nHost: site.test\r\nContent-Length: 2\r\n\r\nab" RAW_GET(
                                   "%s") "\r\n" RAW_GET("/c") "Connection: close\r\n\r\n",
                               stored));

    assert_body(raw_read(client), "first");
    assert_body(raw_read(client), "hit");
    assert_body(raw_read(client), "third");
    assert_closed(client);
}

static void bodiless_responses_leave_the_connection_in_step(rig_t *rig)
{
    origin_sends(rig, reply_head(200, "", 1000));
    origin_sends(rig, CHUNKED_HEAD(""));
    origin_replies(rig, 204, "", "");
    origin_replies(rig, 200, "", "last");
    wire_t *client = raw_connect(rig);
    raw_send(client, "HEAD /a HTTP/1.1\r\nHost: site.test\r\n\r\nHEAD /b HTTP/1.1\r\nHost: site.test\r\n\r\n" RAW_GET(
                         "/c") "\r\n" RAW_GET("/d") "\r\n");

    assert_header(raw_read_head(client), "Content-Length", "1000");
    assert_status(raw_read_head(client), 200);
    assert_status(raw_read_head(client), 204);
    message_t *last = raw_read(client);
    assert_status(last, 200);
    assert_body(last, "last");
}

static void http_1_0_client_gets_no_chunks(rig_t *rig)
{
    origin_plays(rig->origin, SEND(FRESH_CHUNKED_HEAD), SEND_CHUNKS(0, 200 * KIB), SEND(LAST_CHUNK));
    for (int i = 0; i < 2; i++) {
        wire_t *client = raw_connect(rig);
        raw_send(client, "GET / HTTP/1.0\r\nHost: site.test\r\n\r\n");
        message_t *response = raw_read(client);
        assert_no_header(response, "Transfer-Encoding");
        assert_pattern(response, 0, 200 * KIB);
        assert_closed(client);
    }
}

static void response_that_ends_by_closing_is_served_and_stored(rig_t *rig)
{
    origin_sends_then_closes(rig, STATUS_OK FRESH "\r\nuntil the end");
    assert_miss(get(rig, "/plain"), "until the end");
    assert_hit(get(rig, "/plain"), "until the end");

    origin_sends_then_closes(rig, STATUS_OK FRESH "Transfer-Encoding: odd\r\n\r\nuntil the end");
    assert_miss(get(rig, "/coded"), "until the end");
}

static void interim_responses_are_forwarded_but_never_stored(rig_t *rig)
{
    gate_t *thinking = gate_create();
    origin_plays(rig->origin, SEND("HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"),
                 HOLD(thinking), SEND(FRESH_HEAD("4") "page"));
    wire_t *client = raw_connect(rig);
    raw_send(client, RAW_GET("/") "\r\n");
    assert_contains(raw_read_until(client, "\r\n\r\n"), "HTTP/1.1 102 ");
    assert_contains(raw_read_until(client, "\r\n\r\n"), "Link: </a.css>");
    gate_open(thinking);
    assert_no_header(raw_read(client), "Link");

    message_t *hit = get(rig, "/");
    assert_hit(hit, "page");
    assert_no_header(hit, "Link");
    assert_string_equal(hit->interim, "");
}

static void http_1_0_client_gets_no_interim_response(rig_t *rig)
{
    origin_sends(rig, "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n" FRESH_HEAD("4") "page");
    message_t *response = raw_ask(rig, "GET / HTTP/1.0\r\nHost: site.test\r\n\r\n");
    assert_body(response, "page");
    assert_string_equal(response->interim, "");
}

static void via_is_added_to_the_request(rig_t *rig)
{
    origin_replies(rig, 200, "", "");
    get(rig, "/", "Via: 1.0 earlier");
    assert_header_has(last_request(rig), "Via", "1.0 earlier, 1.1 crema");
}

static void loop_ends_with_508(rig_t *rig)
{
    int port = rig_port();
    crema_start(rig, "listen: [{address: \"127.0.0.1:%d\"}]\norigins: {app: {servers: [\"http://127.0.0.1:%d\"]}}",
                port, port);

    assert_status(get(rig, "/"), 508);
    assert_status(fetch(rig, .method = "POST", .body = SLICE("body")), 508);
}

static void two_cremas_in_a_row_are_no_loop(rig_t *rig)
{
    crema_t *inner = rig_crema(rig);
    rig->crema = crema_start(rig, "origins: {app: {servers: [\"%s\"]}}", crema_url(inner, ""));
    const char *path = prime(rig, FRESH, "page");

    message_t *response = get(rig, path);
    assert_body(response, "page");
    assert_cache_status(response, "stored, crema; hit");
}

static void trickle(wire_t *wire, const char *text)
{
    for (; *text && wire_send(wire, (slice_t){text, 1}); text++)
        real_sleep(MILLISECOND);
}

static void trickle_response(exchange_t *exchange, void *text)
{
    trickle(exchange->wire, text);
}

static void messages_may_come_a_byte_at_a_time(rig_t *rig)
{
    origin_plays(rig->origin,
                 CALL(trickle_response, "HTTP/1.1 103 Hints\r\n\r\n" CHUNKED_HEAD("") "2;a=b\r\nok\r\n" LAST_CHUNK));
    wire_t *client = raw_connect(rig);
    trickle(client, "POST / HTTP/1.1\r\nHost: site.test\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n" LAST_CHUNK);

    assert_body(raw_read(client), "ok");
    assert_body(last_request(rig), "hi");
}

static void max_forwards_counts_down_and_ends_here(rig_t *rig)
{
    origin_replies(rig, 204, "", "");
    assert_status(fetch(rig, .method = "OPTIONS", .headers = {"Max-Forwards: 1"}), 204);
    assert_header(last_request(rig), "Max-Forwards", "0");
    assert_status(fetch(rig, .method = "OPTIONS", .headers = {"Max-Forwards: 0"}), 200);
}

RIG_MAIN(TEST(every_method_is_forwarded_with_its_body), TEST(target_is_forwarded_as_it_came),
         TEST(options_for_the_whole_server_is_forwarded), TEST(request_bodies_of_any_size_arrive_exactly),
         TEST(small_chunked_request_gets_a_length), TEST(request_trailers_never_become_headers),
         TEST(large_chunked_request_streams), TEST(cut_request_body_never_looks_whole),
         TEST(client_that_expects_100_is_told_to_go_on), TEST(answer_before_the_whole_request_reaches_the_client),
         TEST(end_to_end_headers_pass_both_ways), TEST(hop_by_hop_headers_stop_here),
         TEST(many_and_long_response_headers_are_kept), TEST(both_connections_are_used_again),
         TEST(origin_connection_that_said_close_is_not_used_again), TEST(pipelined_requests_are_answered_in_order),
         TEST(bodiless_responses_leave_the_connection_in_step), TEST(http_1_0_client_gets_no_chunks),
         TEST(response_that_ends_by_closing_is_served_and_stored),
         TEST(interim_responses_are_forwarded_but_never_stored), TEST(http_1_0_client_gets_no_interim_response),
         TEST(via_is_added_to_the_request), TEST(loop_ends_with_508), TEST(two_cremas_in_a_row_are_no_loop),
         TEST(messages_may_come_a_byte_at_a_time), TEST(max_forwards_counts_down_and_ends_here))
