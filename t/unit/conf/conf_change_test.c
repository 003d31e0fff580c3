/* What a changed file means for a running server and for stored entries. */
#include "t/unit/conf/loading.h"

#define TLS "tls: {certificate: cert.pem, key: key.pem}"

static void a_key_that_needs_a_restart_is_named(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {MINIMAL "listen: [8080, 80]", "listen"},
        {MINIMAL "listen: 80", "listen.address"},
        {MINIMAL "listen: {" TLS "}", "listen.tls"},
        {MINIMAL "listen: {proxy_protocol: true}", "listen.proxy_protocol"},
        {MINIMAL "admin: 81", "admin.address"},
        {MINIMAL "cache: {policy: lru}", "cache.policy"},
        {MINIMAL "cache: {optimize: bytes}", "cache.optimize"},
        {MINIMAL "cache: {doorkeeper: true}", "cache.doorkeeper"},
        {MINIMAL "cache: {snapshot: a}", "cache.snapshot"},
        {MINIMAL "cache: {disk: {path: a, size: 1g}}", "cache.disk.path"},
        {MINIMAL "cluster: {redis: 'redis://a'}", "cluster.redis"},
        {MINIMAL "cluster: {stream: a}", "cluster.stream"},
        {MINIMAL "cluster: {max_length: 1}", "cluster.max_length"},
    };
    for (size_t i = 0; i < CONF_COUNT_OF(cases); i++)
        assert_string_equal(conf_restart_key(accepted(MINIMAL), accepted(cases[i][0])), cases[i][1]);
    assert_string_equal(conf_restart_key(accepted(MINIMAL "threads: 1"), accepted(MINIMAL "threads: 2")), "threads");
    assert_string_equal(conf_restart_key(accepted(MINIMAL "cache: {disk: {path: a, size: 1g}}"),
                                         accepted(MINIMAL "cache: {disk: {path: a/, size: 2g}}")),
                        "cache.disk.size");
    assert_string_equal(conf_restart_key(accepted(MINIMAL "cluster: {redis: 'redis://:x@a'}"),
                                         accepted(MINIMAL "cluster: {redis: 'redis://:y@a'}")),
                        "cluster.redis");
}

static void other_keys_reload(void **state)
{
    (void)state;
    const conf_t *running = accepted(MINIMAL "listen: {" TLS "}");
    assert_null(conf_restart_key(
        running, accepted(MINIMAL "    path: /a\n"
                                  "listen: {address: localhost:8080, tls: [{certificate: ca.pem, key: ca.pem}, {"
                                  "certificate: cert.pem, key: key.pem}]}\n"
                                  "admin: {token_file: admin.token}\n"
                                  "cache: {memory: 1g, snapshot_interval: 1s}\n")));
}

static void fingerprints_follow_their_own_keys(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        bool changes_key, changes_route;
    } cases[] = {
        {MINIMAL "    key: {ignore_query: a}", true, true},
        {MINIMAL "    key: {headers: a}", true, true},
        {MINIMAL "    key: {cookies: a}", true, true},
        {MINIMAL "    set_cookie: store", true, true},
        {MINIMAL "    request_headers: {set: {a: b}}", true, true},
        {MINIMAL "    request_headers: {set: {host: b}}", true, true},
        {MINIMAL "    request_headers: {remove: a}", true, true},
        {MINIMAL "    key: {keep_query: []}", true, true},
        {MINIMAL "    key: {keep_query: a}", true, true},
        {MINIMAL "    key: {sort_query: true}", true, true},
        {MINIMAL "    cookies: {keep: []}", true, true},
        {MINIMAL "    cookies: {remove: a}", true, true},
        {MINIMAL "    ignore_vary: a", true, true},
        {MINIMAL "    rewrite: {strip_prefix: /a}", true, true},
        {MINIMAL "    rewrite: {path: /a}", true, true},
        {MINIMAL "    methods: GET", false, true},
        {MINIMAL "    clients: 10.0.0.0/8", false, true},
        {MINIMAL "    scheme: https", false, true},
        {MINIMAL "    path_regex: a", false, true},
        {MINIMAL "    ttl: {max: 0}", false, true},
        {MINIMAL "    ttl: {status: {404: 0}}", false, true},
        {MINIMAL "    scheme: any\n    key: {sort_query: false}\n    cookies: {remove: []}", false, false},
        {MINIMAL "    upgrades: a\n    limits: {request_body: 1g}\n    timeouts: {connect: 1s}", false, false},
        {MINIMAL "    host: a", false, true},
        {MINIMAL "    path: /a", false, true},
        {MINIMAL "    cache: false", false, true},
        {MINIMAL "    bypass: {cookies: a}", false, true},
        {MINIMAL "    bypass: {headers: a}", false, true},
        {MINIMAL "    ttl: {default: 1s}", false, true},
        {MINIMAL "    ttl: {override: 0s}", false, true},
        {"origins: {app: {servers: http://127.0.0.1:3001}}\n" ROUTES, false, true},
        {"origins: {b: {servers: http://127.0.0.1:3000}}\nroutes: {origin: b}", false, true},
        {MINIMAL "    name: a\n    stale_if_error: 1s\n    response_headers: {remove: a}", false, false},
    };
    conf_route_t plain = accepted(MINIMAL)->routes.items[0];
    for (size_t i = 0; i < CONF_COUNT_OF(cases); i++) {
        const conf_route_t *route = accepted(cases[i].text)->routes.items;
        assert_int_equal(route->key_fingerprint != plain.key_fingerprint, cases[i].changes_key);
        assert_int_equal(route->fingerprint != plain.fingerprint, cases[i].changes_route);
    }
    assert_int_not_equal(
        accepted(MINIMAL "    rewrite: {path: '/{1}'}\n    path_regex: (a)b")->routes.items[0].key_fingerprint,
        accepted(MINIMAL "    rewrite: {path: '/{1}'}\n    path_regex: a(b)")->routes.items[0].key_fingerprint);
}

/* Snapshots hold these numbers, so they may never change. */
static void fingerprints_depend_on_neither_order_nor_release(void **state)
{
    (void)state;
    static const char *const texts[] = {
        "origins: {app: {servers: [http://a, unix:/b]}}\n"
        "routes: {origin: app, key: {headers: [A, B]}, request_headers: {set: {C: d, E: f}}}",
        "routes: {request_headers: {set: {e: f, c: d}}, key: {headers: [b, a]}, origin: app}\n"
        "origins: {other: {servers: http://c}, app: {servers: [unix:/b, 'http://A:80/']}}",
    };
    for (size_t i = 0; i < CONF_COUNT_OF(texts); i++) {
        const conf_route_t *route = accepted(texts[i])->routes.items;
        assert_int_equal(route->key_fingerprint, UINT64_C(0xe527bf930436e644));
        assert_int_equal(route->fingerprint, UINT64_C(0xf4b143a88ff68390));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_that_needs_a_restart_is_named),
        cmocka_unit_test(other_keys_reload),
        cmocka_unit_test(fingerprints_follow_their_own_keys),
        cmocka_unit_test(fingerprints_depend_on_neither_order_nor_release),
    };
    return cmocka_run_group_tests(tests, enter_conf_folder, leave_conf_folder);
}
