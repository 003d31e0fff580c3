/* A request that two parsers could read differently gets 400 and a closed connection, and the origin sees none of it.
 */
#include "t/e2e/cache/steps.h"

#define POST "POST / HTTP/1.1\r\nHost: site.test\r\n"
#define CHUNKED "Transfer-Encoding: chunked\r\n"

static void check_rejected(rig_t *rig, slice_t request, int other_status)
{
    wire_t *client = raw_connect(rig);
    assert_true(wire_send(client, request));
    wire_send(client, SLICE(RAW_GET("/smuggled") "\r\n"));
    int status = raw_read(client)->status;
    if (status != 400 && status != other_status)
        fail_test("Got %d, and not 400, for:\n%s", status, request.data);
    assert_closed(client);
}

static void ambiguous_framing_is_rejected(rig_t *rig)
{
    static const char *const framings[] = {
        "Content-Length: 5\r\n" CHUNKED,
        CHUNKED "Content-Length: 5\r\n",
        "Content-Length: 5\r\nContent-Length: 0\r\n",
        "Content-Length: 5, 0\r\n",
        "Content-Length: +5\r\n",
        "Content-Length: -5\r\n",
        "Content-Length: 0x5\r\n",
        "Content-Length: 5 0\r\n",
        "Content-Length:\r\n",
        "Content-Length : 5\r\n",
        "Transfer-Encoding : chunked\r\n",
        "Transfer-Encoding:\r\n chunked\r\n",
        "Transfer-Encoding: \vchunked\r\n",
        "X-Hide: a\r" CHUNKED,
    };
    for_each (framing, framings)
        check_rejected(rig, slice_of(formatted(POST "%s\r\n" LAST_CHUNK, *framing)), 400);
    check_rejected(
        rig, SLICE("POST / HTTP/1.0\r\nHost: site.test\r\nConnection: keep-alive\r\n" CHUNKED "\r\n" LAST_CHUNK), 400);
    check_rejected(rig, SLICE(POST "Content-Length: 18446744073709551621\r\n\r\n" LAST_CHUNK), 413);
}

static void any_coding_but_one_chunked_is_rejected(rig_t *rig)
{
    static const char *const codings[] = {"",
                                          "identity",
                                          "xchunked",
                                          "\"chunked\"",
                                          "chunked, identity",
                                          "gzip, chunked",
                                          "chunked, chunked",
                                          "chunked\r\nTransfer-Encoding: chunked"};
    for_each (coding, codings)
        check_rejected(rig, slice_of(formatted(POST "Transfer-Encoding: %s\r\n\r\n" LAST_CHUNK, *coding)), 501);
}

static void malformed_chunks_are_rejected(rig_t *rig)
{
    static const char *const chunks[] = {"2\r\nlong\r\n",    "2\nab\r\n",    "2\r\nab\n",
                                         "2;a\nb\r\nab\r\n", "-2\r\nab\r\n", "0x2\r\nab\r\n",
                                         " 2\r\nab\r\n",     "\r\n",         "10000000000000002\r\nab\r\n"};
    for_each (chunk, chunks)
        check_rejected(rig, slice_of(formatted(POST CHUNKED "\r\n%s" LAST_CHUNK, *chunk)), 400);
}

static void missing_repeated_or_malformed_host_is_rejected(rig_t *rig)
{
    static const char *const hosts[] = {"site.test\r\nHost: other.test",
                                        "site.test\r\nHost: site.test",
                                        "site.test, other.test",
                                        "site.test/path",
                                        "user@site.test",
                                        "site.test:http",
                                        "site.test:80:80",
                                        "site.test:99999",
                                        "site test",
                                        "site.test?",
                                        "site.test#",
                                        "[::1"};
    for_each (host, hosts)
        check_rejected(rig, slice_of(formatted("GET / HTTP/1.1\r\nHost: %s\r\n\r\n", *host)), 400);
    check_rejected(rig, SLICE("GET / HTTP/1.1\r\n\r\n"), 400);
}

static void malformed_lines_are_rejected(rig_t *rig)
{
    static const slice_t requests[] = {
        SLICE_INIT(RAW_GET("/") "X-Folded: a\r\n b\r\n\r\n"),
        SLICE_INIT(RAW_GET("/") "X-Folded: a\r\n\tb\r\n\r\n"),
        SLICE_INIT("GET / HTTP/1.1\r\n Host: site.test\r\n\r\n"),
        SLICE_INIT(RAW_GET("/") "No colon\r\n\r\n"),
        SLICE_INIT(RAW_GET("/") ": no name\r\n\r\n"),
        SLICE_INIT(RAW_GET("/") "Bad Name: 1\r\n\r\n"),
        SLICE_INIT(RAW_GET("/") "X-Zero: a\0b\r\n\r\n"),
        SLICE_INIT(RAW_GET("/a b") "\r\n"),
        SLICE_INIT(RAW_GET("/a\tb") "\r\n"),
        SLICE_INIT(RAW_GET("/a\0b") "\r\n"),
        SLICE_INIT(RAW_GET("/a#b") "\r\n"),
        SLICE_INIT(RAW_GET("page") "\r\n"),
        SLICE_INIT(RAW_GET("*") "\r\n"),
        SLICE_INIT(RAW_GET("http://user@site.test/") "\r\n"),
        SLICE_INIT("G(T / HTTP/1.1\r\nHost: site.test\r\n\r\n"),
    };
    for_each (request, requests)
        check_rejected(rig, *request, 400);
}

static void request_inside_a_body_stays_a_body(rig_t *rig)
{
    static const char inner[] = RAW_GET("/smuggled") "\r\n";
    const char *path = prime(rig, FRESH, "stored");
    origin_replies(rig, 200, "", "passed");
    wire_t *client = raw_connect(rig);
    raw_send(client, formatted(RAW_GET("%s") "Connection: Content-Length, close\r\nContent-Length: %zu\r\n\r\n%s", path,
                               strlen(inner), inner));

    assert_body(raw_read(client), "passed");
    assert_body(last_request(rig), inner);
    assert_closed(client);
}

static void body_of_a_refused_request_is_not_read_as_a_request(rig_t *rig)
{
    static const char inner[] = RAW_GET("/app/smuggled") "\r\n";
    crema_start_route(rig, "path: /app/");
    wire_t *client = raw_connect(rig);
    raw_send(client, formatted(POST "Content-Length: %zu\r\n\r\n", strlen(inner)));
    wire_send(client, slice_of(inner));
    wire_send(client, SLICE(RAW_GET("/") "Connection: close\r\n\r\n"));

    assert_status(raw_read(client), 404);
    raw_read_to_end(client);
    assert_int_equal(origin_requests(rig->origin), 0);
}

static void connect_opens_no_tunnel(rig_t *rig)
{
    const char *authority = formatted("127.0.0.1:%d", origin_port(rig->origin));
    assert_in_range(raw_ask(rig, formatted("CONNECT %s HTTP/1.1\r\nHost: %s\r\n\r\n", authority, authority))->status,
                    400, 501);
    assert_int_equal(origin_connections(rig->origin), 0);
}

RIG_MAIN(TEST(ambiguous_framing_is_rejected), TEST(any_coding_but_one_chunked_is_rejected),
         TEST(malformed_chunks_are_rejected), TEST(missing_repeated_or_malformed_host_is_rejected),
         TEST(malformed_lines_are_rejected), TEST(request_inside_a_body_stays_a_body),
         TEST(body_of_a_refused_request_is_not_read_as_a_request), TEST(connect_opens_no_tunnel))
