/* A real nginx as the origin, over TLS and HTTP/2. */
#include "t/e2e/origin/authority.h"

#define LARGE (8 * MIB)

enum { BURST = 40 };

typedef enum { TLS_HTTP1, TLS_HTTP2, CLEAR_HTTP2, WAY_COUNT } way_t;

/* /who answers with the protocol, and names the connection in a header. `keys` are more of the origin's. */
static void start_both(rig_t *rig, way_t way, const char *directives, const char *keys)
{
    static const char *const listen_flags[] = {"ssl", "ssl http2", "http2"};
    if (rig->crema) {
        crema_stop(rig->crema);
    } else {
        authority_create(rig, "ca");
        authority_issue(rig, "ca", "app", "IP:127.0.0.1", 1);
    }
    int port = rig_port();
    process_t *nginx =
        nginx_start(rig, rig_port(),
                    formatted("listen 127.0.0.1:%d %s; ssl_protocols TLSv1.2 TLSv1.3; ssl_certificate app.pem; "
                              "ssl_certificate_key app.key; client_max_body_size 0; dav_methods PUT; %s "
                              "location /who { add_header X-Connection $connection; return 200 $server_protocol; }",
                              port, listen_flags[way], directives));
    process_await_port(nginx, port);
    const char *server = way == CLEAR_HTTP2 ? formatted("[\"http://127.0.0.1:%d\"], protocol: http2", port)
                                            : formatted("[\"https://127.0.0.1:%d\"], tls: {ca: ca.pem}", port);
    rig->crema = crema_start(rig, "threads: 1\norigins: {app: {servers: %s%s}}\nroutes: [{origin: app, cache: false}]",
                             server, keys);
}

static void large_bodies_are_exact_both_ways_on_every_protocol(rig_t *rig)
{
    for (way_t way = 0; way < WAY_COUNT; way++) {
        const char *path = formatted("/file-%d", way);
        start_both(rig, way, "", "");
        assert_body(get(rig, "/who"), way == TLS_HTTP1 ? "HTTP/1.1" : "HTTP/2.0");
        assert_status(fetch(rig, .method = "PUT", .path = path, .body = pattern(0, LARGE)), 201);
        assert_pattern(get(rig, path), 0, LARGE);
        assert_status(fetch(rig, .method = "PUT", .path = path, .body = pattern(16, MIB),
                            .headers = {"Transfer-Encoding: chunked"}),
                      204);
        assert_pattern(get(rig, path), 16, MIB);
        assert_header(fetch(rig, .method = "HEAD", .path = path), "Content-Length", "1048576");
    }
}

static void protocol_can_be_fixed(rig_t *rig)
{
    start_both(rig, TLS_HTTP2, "", ", protocol: http1");
    assert_body(get(rig, "/who"), "HTTP/1.1");
    start_both(rig, TLS_HTTP1, "", ", protocol: http2");
    assert_status(get(rig, "/who"), 502);
}

/* Returns how many of the answers came on the first one's connection. */
static int send_burst(rig_t *rig, const char *protocol)
{
    message_t *responses[BURST];
    for (int i = 0; i < BURST; i++)
        responses[i] = fetch_start(rig, .method = "POST", .path = "/who", .body = SLICE("body"));
    int shared = 0;
    for (int i = 0; i < BURST; i++) {
        assert_body(responses[i], protocol);
        shared += strcmp(header_of(responses[i], "X-Connection"), header_of(responses[0], "X-Connection")) == 0;
    }
    return shared;
}

static void cold_burst_shares_a_connection_if_it_can(rig_t *rig)
{
    start_both(rig, TLS_HTTP2, "", "");
    assert_int_equal(send_burst(rig, "HTTP/2.0"), BURST);
    start_both(rig, TLS_HTTP1, "", "");
    send_burst(rig, "HTTP/1.1");
}

static void goaway_and_a_low_stream_limit_cost_no_post(rig_t *rig)
{
    start_both(rig, TLS_HTTP2, "keepalive_requests 3;", "");
    assert_in_range(send_burst(rig, "HTTP/2.0"), 1, 3);
    start_both(rig, CLEAR_HTTP2, "http2_max_concurrent_streams 2;", "");
    send_burst(rig, "HTTP/2.0");
}

static void trailers_reach_the_client(rig_t *rig)
{
    rig_write(rig, "page", SLICE("text"));
    start_both(rig, TLS_HTTP2, "add_trailer X-Sum 42; sub_filter_types *; sub_filter e E;", "");
    message_t *response = raw_ask(rig, RAW_GET("/page") "TE: trailers\r\nConnection: TE\r\n\r\n");
    assert_body(response, "tExt");
    assert_string_equal(response->trailers, "x-sum: 42\r\n");
}

static void stalled_reader_holds_back_its_own_stream_and_no_other(rig_t *rig)
{
    rig_write(rig, "large", pattern(0, 4 * LARGE));
    start_both(rig, TLS_HTTP2, "access_log served.log; add_header X-Connection $connection;", "");
    wire_t *stalled = raw_connect(rig);
    raw_send(stalled, RAW_GET("/large?stalled") "\r\n");
    message_t *held = raw_read_head(stalled);

    message_t *other = get(rig, "/large?other");
    assert_pattern(other, 0, 4 * LARGE);
    assert_header(other, "X-Connection", header_of(held, "X-Connection"));
    assert_lacks(rig_read(rig, "served.log").data, "stalled");

    wire_read_body(stalled, held);
    assert_pattern(held, 0, 4 * LARGE);
    eventually(strstr(rig_read(rig, "served.log").data, "stalled"));
}

static void refusal_of_an_upload_under_way_reaches_the_client(rig_t *rig)
{
    for (way_t way = 0; way < WAY_COUNT; way++) {
        start_both(rig, way, "location /small { client_max_body_size 1k; }", "");
        wire_t *client = raw_connect(rig);
        raw_send(client, "PUT /small HTTP/1.1\r\nHost: site.test\r\nContent-Length: 9000000\r\n\r\n");
        wire_send(client, pattern(0, 256 * KIB));
        assert_status(raw_read(client), 413);
        assert_status(get(rig, "/who"), 200);
    }
}

RIG_MAIN(TEST(large_bodies_are_exact_both_ways_on_every_protocol), TEST(protocol_can_be_fixed),
         TEST(cold_burst_shares_a_connection_if_it_can), TEST(goaway_and_a_low_stream_limit_cost_no_post),
         TEST(trailers_reach_the_client), TEST(stalled_reader_holds_back_its_own_stream_and_no_other),
         TEST(refusal_of_an_upload_under_way_reaches_the_client))
