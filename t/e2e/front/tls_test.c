/* TLS towards clients. */
#include "t/e2e/front/h2.h"
#include "t/e2e/front/sites.h"

#define TWO_SITES                                                                   \
    "listen: [{address: 127.0.0.1:0, tls: [{certificate: site.pem, key: site.key}," \
    " {certificate: wild.pem, key: wild.key}, {certificate: shop.pem, key: shop.key}]}]"

static const int versions[] = {TLS1_2_VERSION, TLS1_3_VERSION};

static void start_site(rig_t *rig)
{
    site_certify(rig);
    crema_start(rig, "listen: [" TLS_LISTENER ", {address: 127.0.0.1:0}]");
}

static void start_several_sites(rig_t *rig)
{
    site_certify(rig);
    authority_issue(rig, "ca", "wild", "DNS:*.other.test", 30);
    authority_issue(rig, "ca", "shop", "DNS:shop.other.test", 30);
    crema_start(rig, TWO_SITES);
    origin_always(rig->origin, SEND(FRESH_HEAD("5") "hello"));
}

static wire_t *connect_as(rig_t *rig, SSL_CTX *context, const char *name, SSL_SESSION *session)
{
    wire_t *raw = raw_connect(rig);
    raw->tls = SSL_new(context);
    SSL_set_fd(raw->tls, raw->socket);
    SSL_set_session(raw->tls, session);
    if (name)
        SSL_set_tlsext_host_name(raw->tls, name);
    assert_int_equal(SSL_connect(raw->tls), 1);
    raw_send(raw, RAW_GET("/") "\r\n");
    assert_body(raw_read(raw), "hello");
    return raw;
}

static void bodies_of_any_size_arrive_exactly_on_both_protocols(rig_t *rig)
{
    static const size_t sizes[] = {0, 1, 16383, 16384, 16385, 70000, 5 * MIB};
    start_site(rig);
    for_each (size, sizes) {
        const char *path = new_path();
        origin_plays(rig->origin, SEND(reply_head(200, FRESH, *size)), SEND_PATTERN(0, *size));
        assert_pattern(fetch(rig, .path = path, .tls = true, .ca = "ca.pem"), 0, *size);
        message_t *hit = fetch(rig, .path = path, .tls = true, .ca = "ca.pem", .version = CURL_HTTP_VERSION_2TLS);
        assert_pattern(hit, 0, *size);
        assert_hit(hit, NULL);
        assert_contains(hit->head, "HTTP/2 200");
    }
}

static void large_upload_arrives_exactly_on_both_protocols(rig_t *rig)
{
    static const long protocols[] = {CURL_HTTP_VERSION_1_1, CURL_HTTP_VERSION_2TLS};
    start_site(rig);
    for_each (protocol, protocols) {
        origin_replies(rig, 201, "", "made");
        assert_body(fetch(rig, .method = "PUT", .body = pattern(0, 3 * MIB), .tls = true, .version = *protocol),
                    "made");
        assert_pattern(last_request(rig), 0, 3 * MIB);
    }
}

static void only_tls_1_2_and_1_3_are_spoken(rig_t *rig)
{
    start_several_sites(rig);
    for_each (version, versions)
        assert_int_equal(SSL_version(connect_as(rig, client_context(*version, NULL), "site.test", NULL)->tls),
                         *version);
    assert_false(raw_start_tls(raw_connect(rig), client_context(TLS1_1_VERSION, NULL), "site.test"));
}

static void alpn_chooses_the_protocol(rig_t *rig)
{
    start_several_sites(rig);
    connect_as(rig, client_context(TLS1_3_VERSION, "http/1.1"), "shop.other.test", NULL);
    wire_t *raw = raw_connect(rig);
    assert_true(raw_start_tls(raw, client_context(TLS1_2_VERSION, "h2"), "shop.other.test"));
    h2_t *h2 = h2_start(raw);
    assert_hit(h2_await(h2, h2_open(h2, "GET", "/", "")), "hello");
    assert_false(raw_start_tls(raw_connect(rig), client_context(TLS1_3_VERSION, "h2-14"), "site.test"));
}

static void server_name_chooses_the_certificate(rig_t *rig)
{
    static const char *const cases[][2] = {{"site.test", "site.test"},
                                           {"SHOP.other.test", "shop.other.test"},
                                           {"www.other.test", "*.other.test"},
                                           {"a.b.other.test", "site.test"},
                                           {NULL, "site.test"}};
    start_several_sites(rig);
    for_each (version, versions)
        for_each (sample, cases)
            assert_string_equal(served_names(connect_as(rig, client_context(*version, NULL), (*sample)[0], NULL)),
                                (*sample)[1]);
}

static void session_resumes_under_its_own_certificate_only(rig_t *rig)
{
    start_several_sites(rig);
    SSL_CTX *without_tickets = client_context(TLS1_2_VERSION, NULL);
    SSL_CTX_set_options(without_tickets, SSL_OP_NO_TICKET);
    SSL_CTX *const contexts[] = {client_context(TLS1_2_VERSION, NULL), client_context(TLS1_3_VERSION, NULL),
                                 without_tickets};
    for_each (context, contexts) {
        wire_t *first = connect_as(rig, *context, "shop.other.test", NULL);
        wire_t *second = connect_as(rig, *context, "shop.other.test", SSL_get_session(first->tls));
        assert_true(SSL_session_reused(second->tls));

        wire_t *third = connect_as(rig, *context, "shop.other.test", NULL);
        wire_t *elsewhere = connect_as(rig, *context, "site.test", SSL_get_session(third->tls));
        assert_false(SSL_session_reused(elsewhere->tls));
        assert_string_equal(served_names(elsewhere), "site.test");
    }
}

static void http_and_https_are_cached_apart(rig_t *rig)
{
    start_site(rig);
    origin_replies(rig, 200, FRESH, "secure");
    origin_replies(rig, 200, FRESH, "plain");
    assert_miss(fetch(rig, .tls = true), "secure");
    assert_header(last_request(rig), "X-Forwarded-Proto", "https");

    wire_t *plain = raw_connect_port(rig->crema->ports[1]);
    raw_send(plain, "GET https://site.test/ HTTP/1.1\r\nHost: site.test\r\n\r\n");
    assert_miss(raw_read(plain), "plain");
    assert_header(last_request(rig), "X-Forwarded-Proto", "http");
}

static void clear_text_on_a_tls_port_is_closed_and_counted(rig_t *rig)
{
    start_site(rig);
    wire_t *raw = raw_connect(rig);
    raw_send(raw, RAW_GET("/") "\r\n");
    assert_lacks(raw_read_to_end(raw).data, "HTTP/");
    eventually(stat_of(rig, "tls_failures") == 1);
}

static void requests_that_share_a_record_are_all_answered(rig_t *rig)
{
    start_several_sites(rig);
    wire_t *raw = connect_as(rig, client_context(TLS1_3_VERSION, NULL), "site.test", NULL);
    raw_send(raw, repeated(RAW_GET("/") "\r\n", 1500));
    for (int i = 0; i < 1500; i++)
        assert_hit(raw_read(raw), "hello");
}

static void only_a_whole_body_ends_with_close_notify(rig_t *rig)
{
    start_site(rig);
    origin_sends(rig, CHUNKED_HEAD("") "4\r\npart\r\n" LAST_CHUNK);
    gate_t *cut = gate_create();
    origin_plays(rig->origin, SEND(CHUNKED_HEAD("") "4\r\npart\r\n"), HOLD(cut), CLOSE);
    for (int is_cut = 0; is_cut <= 1; is_cut++) {
        wire_t *raw = raw_connect(rig);
        assert_true(raw_start_tls(raw, client_context(TLS1_3_VERSION, NULL), "site.test"));
        raw_send(raw, "GET / HTTP/1.0\r\n\r\n");
        raw_read_until(raw, "part");
        if (is_cut)
            gate_open(cut);
        raw_read_to_end(raw);
        assert_int_equal(SSL_get_shutdown(raw->tls) & SSL_RECEIVED_SHUTDOWN, is_cut ? 0 : SSL_RECEIVED_SHUTDOWN);
    }
}

static void stalled_tls_reader_holds_the_origin_back(rig_t *rig)
{
    start_site(rig);
    origin_plays(rig->origin, SEND(reply_head(200, PRIVATE, 4000 * MIB)), SEND_PATTERN(0, 4000 * MIB));
    wire_t *raw = raw_connect(rig);
    assert_true(raw_start_tls(raw, client_context(TLS1_3_VERSION, NULL), "site.test"));
    raw_send(raw, RAW_GET("/") "\r\n");
    assert_in_range(origin_await_stall(rig->origin), 1, 64 * MIB);
}

static void reload_changes_the_certificate_under_open_connections(rig_t *rig)
{
    start_several_sites(rig);
    SSL_CTX *context = client_context(TLS1_3_VERSION, NULL);
    wire_t *established = connect_as(rig, context, "site.test", NULL);
    wire_t *half_way = raw_connect(rig);
    raw_send(half_way, "\x16\x03");

    authority_issue(rig, "ca", "site", "DNS:site.test,DNS:new.test", 30);
    crema_reload(rig->crema, TWO_SITES);
    assert_string_equal(served_names(connect_as(rig, context, "site.test", NULL)), "site.test new.test");
    raw_send(established, RAW_GET("/") "\r\n");
    assert_hit(raw_read(established), "hello");
    raw_send(half_way, "\x01 and no more of a hello");
    raw_half_close(half_way);
    raw_read_to_end(half_way);
}

static void unusable_certificate_is_named_with_its_place(rig_t *rig)
{
    static const char *const cases[][3] = {{"ca.key", "site.key", "ca.key"}, {"site.pem", "ca.key", "own private key"}};
    site_certify(rig);
    for_each (sample, cases) {
        rig_write(rig, "bad.yaml",
                  slice_of(formatted("origins: {app: {servers: [http://127.0.0.1:1]}}\nroutes: [{origin: app}]\n"
                                     "listen: [{address: 127.0.0.1:0, tls: {certificate: %s, key: %s}}]\n",
                                     (*sample)[0], (*sample)[1])));
        process_t *check = crema_run(rig, "-c", "bad.yaml", "--check");
        assert_int_equal(check->status, 1);
        assert_contains(process_errors(check), "bad.yaml:3:");
        assert_contains(process_errors(check), (*sample)[2]);
    }
}

static void real_clients_work(rig_t *rig)
{
    start_site(rig);
    origin_always(rig->origin, SEND(reply_head(200, FRESH, 100 * KIB)), SEND_PATTERN(0, 100 * KIB));
    const char *secure = formatted("https://127.0.0.1:%d/", rig->crema->ports[0]);
    const char *const urls[] = {secure, formatted("http://127.0.0.1:%d/", rig->crema->ports[1])};
    for_each (url, urls) {
        assert_contains(process_output(process_run(rig, "h2load", "-n", "400", "-c", "4", "-m", "16", *url)),
                        "400 succeeded");
        assert_string_equal(process_output(process_run(rig, "nghttp", "-w", "10", *url)), pattern(0, 100 * KIB).data);
    }
    assert_contains(process_output(process_run(rig, "h2load", "--h1", "-n", "200", "-c", "4", secure)),
                    "200 succeeded");
    assert_string_equal(process_output(process_run(rig, "curl", "-sk", "--noproxy", "*", secure)),
                        pattern(0, 100 * KIB).data);
}

static void end_of_an_upload_is_not_left_in_its_record(rig_t *rig)
{
    site_certify(rig);
    origin_t *mute = origin_start(rig, .port = 0); /* which takes a handshake for an unfinished head */
    crema_start(rig,
                "listen: [{address: 127.0.0.1:0}, " TLS_LISTENER "]\nlimits: {request_buffers: 64KiB}\n"
                "origins: {app: {servers: [%s]}, mute: {servers: [https://127.0.0.1:%d]}}\n"
                "routes: [{origin: mute, path: /mute}, {origin: app}]",
                origin_url(rig->origin), origin_port(mute));
    /* With over half of the budget held, uploads are read in steps that are smaller than a record. */
    h2_t *h2 = h2_connect(rig);
    h2_upload(h2, h2_open(h2, "POST", "/mute", ""), 40 * KIB);
    h2_sync(h2);

    origin_replies(rig, 200, "", "done");
    assert_body(fetch(rig, .listener = 1, .tls = true, .method = "PUT", .body = pattern(0, 100 * KIB)), "done");
    assert_pattern(last_request(rig), 0, 100 * KIB);
}

RIG_MAIN(TEST(bodies_of_any_size_arrive_exactly_on_both_protocols),
         TEST(large_upload_arrives_exactly_on_both_protocols), TEST(only_tls_1_2_and_1_3_are_spoken),
         TEST(alpn_chooses_the_protocol), TEST(server_name_chooses_the_certificate),
         TEST(session_resumes_under_its_own_certificate_only), TEST(http_and_https_are_cached_apart),
         TEST(clear_text_on_a_tls_port_is_closed_and_counted), TEST(requests_that_share_a_record_are_all_answered),
         TEST(only_a_whole_body_ends_with_close_notify), TEST(stalled_tls_reader_holds_the_origin_back),
         TEST(reload_changes_the_certificate_under_open_connections),
         TEST(unusable_certificate_is_named_with_its_place), TEST(real_clients_work),
         TEST(end_of_an_upload_is_not_left_in_its_record))
