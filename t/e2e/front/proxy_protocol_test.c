/* Listeners behind a load balancer that speaks the PROXY protocol. */
#include "t/e2e/front/h2.h"
#include "t/e2e/front/sites.h"

#define BALANCED "listen: [{address: 127.0.0.1:0, proxy_protocol: true}]\n"
#define V1 "PROXY TCP4 192.0.2.7 192.0.2.1 5000 80\r\n"
#define V2 "\r\n\r\n\0\r\nQUIT\n"

static wire_t *connect_with(rig_t *rig, slice_t header)
{
    wire_t *raw = raw_connect(rig);
    assert_true(wire_send(raw, header));
    return raw;
}

static void header_names_the_client(rig_t *rig)
{
    static const struct {
        slice_t header;
        const char *client;
    } cases[] = {
        {SLICE_INIT(V1), "192.0.2.7"},
        {SLICE_INIT("PROXY TCP6 2001:db8::7 2001:db8::1 5000 80\r\n"), "2001:db8::7"},
        {SLICE_INIT("PROXY UNKNOWN\r\n"), "127.0.0.1"},
        {SLICE_INIT(V2 "\x21\x11\x00\x0c\xc0\x00\x02\x08\xc0\x00\x02\x01\x13\x88\x00\x50"), "192.0.2.8"},
        {SLICE_INIT(V2 "\x21\x11\x00\x10\xc0\x00\x02\x09\xc0\x00\x02\x01\x13\x88\x00\x50\x04\x00\x01\x00"),
         "192.0.2.9"},
        {SLICE_INIT(V2 "\x21\x21\x00\x24\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\x09\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x01"
                       "\x13\x88\x00\x50"),
         "2001:db8::9"},
        {SLICE_INIT(V2 "\x20\x00\x00\x00"), "127.0.0.1"},
    };
    crema_start(rig, BALANCED);
    origin_always(rig->origin, SEND(reply(200, PRIVATE, "hello")));
    for_each (sample, cases) {
        wire_t *raw = connect_with(rig, slice_first(sample->header, 9));
        stat_of(rig, "requests"); /* takes long enough for the first part to be read alone */
        assert_true(wire_send(raw, slice_after(sample->header, 9)));
        raw_send(raw, RAW_GET("/") "\r\n");
        assert_body(raw_read(raw), "hello");
        assert_header(last_request(rig), "X-Forwarded-For", sample->client);
    }
}

static void missing_or_malformed_header_ends_the_connection(rig_t *rig)
{
    static const slice_t headers[] = {SLICE_INIT(""),
                                      SLICE_INIT("PROXY TCP4 192.0.2.7 192.0.2.1 5000\r\n"),
                                      SLICE_INIT("PROXY TCP4 2001:db8::7 192.0.2.1 1 2\r\n"),
                                      SLICE_INIT("PROXY TCP4 192.0.2.7 192.0.2.1 65536 80\r\n"),
                                      SLICE_INIT("PROXY TCP4 192.0.2.7 192.0.2.1 5000 80\n"),
                                      SLICE_INIT("PROXY UDP4 192.0.2.7 192.0.2.1 5000 80\r\n"),
                                      SLICE_INIT(V2 "\x21\x11\x00\x02\x01\x02"),
                                      SLICE_INIT(V2 "\x31\x11\x00\x00")};
    crema_start(rig, BALANCED);
    for_each (header, headers) {
        wire_t *raw = connect_with(rig, *header);
        wire_send(raw, SLICE(RAW_GET("/") "\r\n"));
        assert_closed(raw);
    }
}

static void header_is_not_believed_on_an_ordinary_listener(rig_t *rig)
{
    assert_status(raw_ask(rig, V1 RAW_GET("/") "\r\n"), 400);
}

static void named_client_is_the_one_that_may_or_may_not_purge(rig_t *rig)
{
    crema_start(rig, BALANCED "purge: {allow: [127.0.0.1, 192.0.2.7]}");
    const char *purge = "PURGE / HTTP/1.1\r\nHost: site.test\r\n\r\n";
    assert_status(raw_ask(rig, formatted(V1 "%s", purge)), 200);
    assert_status(raw_ask(rig, formatted("PROXY TCP4 192.0.2.8 192.0.2.1 5000 80\r\n%s", purge)), 403);
}

static void header_may_come_before_tls_or_http2(rig_t *rig)
{
    site_certify(rig);
    crema_start(rig, "listen: [{address: 127.0.0.1:0, proxy_protocol: true},"
                     " {address: 127.0.0.1:0, proxy_protocol: true, tls: {certificate: site.pem, key: site.key}}]");
    origin_always(rig->origin, SEND(reply(200, PRIVATE, "hello")));
    h2_t *h2 = h2_start(connect_with(rig, SLICE(V1)));
    assert_body(h2_await(h2, h2_open(h2, "GET", "/", "")), "hello");
    assert_header(last_request(rig), "X-Forwarded-For", "192.0.2.7");

    process_t *curl = process_run(rig, "curl", "-sk", "--noproxy", "*", "--haproxy-protocol",
                                  formatted("https://127.0.0.1:%d/", rig->crema->ports[1]));
    assert_string_equal(process_output(curl), "hello");
}

RIG_MAIN(TEST(header_names_the_client), TEST(missing_or_malformed_header_ends_the_connection),
         TEST(header_is_not_believed_on_an_ordinary_listener), TEST(named_client_is_the_one_that_may_or_may_not_purge),
         TEST(header_may_come_before_tls_or_http2))
