#include "proxy/rules/forwarded.h"
#include "proxy/rules/key.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

static const peer_t stranger = {SLICE_INIT("192.0.2.1"), false}, balancer = {SLICE_INIT("10.0.0.1"), true};

static slice_t sent_on(const peer_t *peer, const char *fields)
{
    request_head_t *request = heads_get(fields);
    rules_forward(request, peer, heads_arena());
    return heads_text(&request->fields);
}

static slice_t key_from(const peer_t *peer, const char *fields)
{
    request_head_t *request = heads_get(fields);
    slice_t material = rules_forward(request, peer, heads_arena());
    return rules_key(request, heads_route(), material, heads_arena()).bytes;
}

static void a_strangers_claims_reach_neither_the_origin_nor_the_key(void **state)
{
    (void)state;
    const char *claims = "Forwarded: host=evil\nX-Forwarded-Host: evil\nx_forwarded_host: evil\nX-Real-IP: 1\nA: 1\n"
                         "X-Forwarded-For: 1\nX-Forwarded-Proto: https\nX-Forwarded-Prefix: /evil\nX-Host: evil\n"
                         "Surrogate-Capability: a=\"ESI/1.0\"\nSurrogate_Capability: a";
    assert_slice(sent_on(&stranger, claims),
                 "A: 1\nX-Forwarded-For: 192.0.2.1\nX-Forwarded-Host: site.test\nX-Forwarded-Proto: http\n");
    assert_slice(key_from(&stranger, claims), "http://site.test/page");
}

static void connection_removes_the_clients_fields_but_not_the_proxys(void **state)
{
    (void)state;
    assert_slice(sent_on(&stranger, "Connection: A, X-Forwarded-For\nA: 1\nKeep-Alive: 5"),
                 "X-Forwarded-For: 192.0.2.1\nX-Forwarded-Host: site.test\nX-Forwarded-Proto: http\n");
}

static void a_trusted_peers_host_and_scheme_are_the_requests(void **state)
{
    (void)state;
    const char *claims = "X-Forwarded-For: a\nX-Forwarded-For: b\nX-Forwarded-Proto: HTTPS, http\nX-Real-IP: a\n"
                         "X-Forwarded-Host: WWW.test:443, inner\nX_Forwarded_Port: 1";
    assert_slice(sent_on(&balancer, claims), "X-Real-IP: a\nX-Forwarded-For: a, b, 10.0.0.1\n"
                                             "X-Forwarded-Host: www.test\nX-Forwarded-Proto: https\n");
    assert_slice(key_from(&balancer, claims), "https://www.test/page");
    assert_slice(key_from(&balancer, "Forwarded: for=\"[::1]:1\";proto=https;host=\"www.test:81\", for=b"),
                 "https://www.test:81/page");
}

static void a_trusted_peers_invalid_claims_are_replaced(void **state)
{
    (void)state;
    assert_slice(sent_on(&balancer, "X-Forwarded-Host: a/b\nX-Forwarded-Proto: javascript"),
                 "X-Forwarded-For: 10.0.0.1\nX-Forwarded-Host: site.test\nX-Forwarded-Proto: http\n");
}

static void whatever_else_a_trusted_peer_says_is_in_the_key(void **state)
{
    (void)state;
    assert_slice(key_from(&balancer, "X-Forwarded-Prefix: /a"),
                 "http://site.test/page\nforwarded\nx-forwarded-prefix:/a\n");
    assert_slice(key_from(&balancer, "X-Forwarded-Host: site.test\nForwarded: host=evil"),
                 "http://site.test/page\nforwarded\nforwarded:host=evil\n");
    assert_slice(key_from(&balancer, "Forwarded: for=a, for=\"b host=evil\""),
                 "http://site.test/page\nforwarded\nforwarded:for=a, for=\"b host=evil\"\n");
}

static void a_loop_shows_in_via(void **state)
{
    (void)state;
    assert_true(rules_is_loop(heads_get("Via: 1.0 a\nVia: 1.1 b (\"), HTTP/2  me (crema)"), SLICE("me")));
    assert_false(rules_is_loop(heads_get("Via: 1.1 meme, 1.1 a (me)"), SLICE("me")));
    assert_false(rules_is_loop(heads_get(""), SLICE("me")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_strangers_claims_reach_neither_the_origin_nor_the_key),
        cmocka_unit_test(connection_removes_the_clients_fields_but_not_the_proxys),
        cmocka_unit_test(a_trusted_peers_host_and_scheme_are_the_requests),
        cmocka_unit_test(a_trusted_peers_invalid_claims_are_replaced),
        cmocka_unit_test(whatever_else_a_trusted_peer_says_is_in_the_key),
        cmocka_unit_test(a_loop_shows_in_via),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
