/* What each key and its default come out as. */
#include <stdlib.h>

#include "t/unit/conf/loading.h"

static void the_top_level_has_defaults(void **state)
{
    (void)state;
    const conf_t *conf = accepted(MINIMAL);
    assert_int_equal(conf->listen.count, 1);
    assert_string_equal(conf->listen.items[0].address.text, "127.0.0.1:8080");
    assert_int_equal(conf->listen.items[0].tls.count, 0);
    assert_string_equal(conf->admin.address.text, "127.0.0.1:8081");
    assert_null(conf->admin.token);
    assert_int_equal(conf->trusted_proxies.count + conf->purge.allow.count, 0);
    assert_int_equal(conf->cache.memory, 256 * CONF_MIB);
    assert_int_equal(conf->cache.max_object_size, 32 * CONF_MIB);
    assert_string_equal(conf->cache.policy, "w-tinylfu");
    assert_string_equal(conf->cache.optimize, "balanced");
    assert_int_equal(conf->cache.keep, CONF_HOUR);
    assert_int_equal(conf->cache.snapshot_interval, 5 * CONF_MINUTE);
    assert_int_equal(conf->limits.request_head, 64 * CONF_KIB);
    assert_int_equal(conf->limits.response_head, 256 * CONF_KIB);
    assert_int_equal(conf->limits.request_body, 100 * CONF_MIB);
    assert_int_equal(conf->limits.request_buffers, 16 * CONF_MIB);
    assert_int_equal(conf->limits.connections, 50000);
    conf_timeouts_t timeouts = {10 * CONF_SECOND, 75 * CONF_SECOND, CONF_MINUTE, 30 * CONF_SECOND, 5 * CONF_SECOND};
    assert_memory_equal(&conf->timeouts, &timeouts, sizeof(timeouts));
    assert_int_equal(conf->log.level, CONF_LEVEL_INFO);
    assert_int_equal(conf->log.access, CONF_ACCESS_OFF);
    assert_null(conf->cluster.redis.host);
    assert_string_equal(conf->cluster.stream, "crema:purges");
    assert_int_equal(conf->cluster.max_length, 100000);
}

static void routes_and_origins_have_defaults(void **state)
{
    (void)state;
    const conf_route_t *route = accepted(MINIMAL)->routes.items;
    assert_string_equal(route->name, "*/");
    assert_true(route->cache);
    assert_false(route->client_cache_control);
    assert_int_equal(route->set_cookie, CONF_SET_COOKIE_PASS);
    assert_int_equal(route->ttl.fallback, 0);
    assert_int_equal(route->ttl.override, CONF_UNSET);
    assert_int_equal(route->stale_while_revalidate, 0);
    assert_int_equal(route->stale_if_error, 5 * CONF_MINUTE);
    assert_null(route->origin_host);
    conf_origin_timeouts_t timeouts = {5 * CONF_SECOND, CONF_MINUTE, CONF_MINUTE};
    assert_memory_equal(&route->origin->timeouts, &timeouts, sizeof(timeouts));
    assert_int_equal(route->origin->protocol, CONF_PROTOCOL_AUTO);
    assert_null(route->origin->health.path);
}

static void a_route_takes_every_key(void **state)
{
    (void)state;
    const conf_t *conf = accepted("origins: {a: {servers: http://a}, b: {servers: http://b}}\n"
                                  "routes:\n"
                                  "  - {origin: a}\n"
                                  "  - origin: b\n"
                                  "    host: '*.Example.COM:8443'\n"
                                  "    path: '*.css'\n"
                                  "    cache: no\n"
                                  "    client_cache_control: True\n"
                                  "    set_cookie: strip\n"
                                  "    ttl: {default: 1m, override: 0s}\n"
                                  "    key: {ignore_query: utm_*, headers: [X-B, x-a, x-b], cookies: [Lang]}\n"
                                  "    bypass: {cookies: [session*], headers: X-Preview}\n"
                                  "    request_headers: {set: {HOST: app.internal, X-Key: ' a b '}, remove: Cookie}\n"
                                  "    response_headers: {set: {X-Empty: ''}}\n");
    const conf_route_t *route = &conf->routes.items[1];
    assert_int_equal(route->index, 1);
    assert_int_equal(route->origin_index, 1);
    assert_string_equal(route->origin->name, "b");
    assert_string_equal(route->host, "*.example.com:8443");
    assert_string_equal(route->path, "*.css");
    assert_true(!route->cache && route->client_cache_control);
    assert_int_equal(route->set_cookie, CONF_SET_COOKIE_STRIP);
    assert_int_equal(route->ttl.fallback, CONF_MINUTE);
    assert_int_equal(route->ttl.override, 0);
    assert_string_equal(route->key.ignore_query.items[0], "utm_*");
    assert_int_equal(route->key.headers.count, 2);
    assert_string_equal(route->key.headers.items[0], "x-a");
    assert_string_equal(route->key.cookies.items[0], "Lang");
    assert_string_equal(route->bypass.cookies.items[0], "session*");
    assert_string_equal(route->bypass.headers.items[0], "x-preview");
    assert_string_equal(route->origin_host, "app.internal");
    assert_int_equal(route->request_headers.set.count, 1);
    assert_string_equal(route->request_headers.set.items[0].name, "x-key");
    assert_string_equal(route->request_headers.set.items[0].spelled, "X-Key");
    assert_string_equal(route->request_headers.set.items[0].value, "a b");
    assert_string_equal(route->request_headers.remove.items[0], "cookie");
    assert_string_equal(route->response_headers.set.items[0].value, "");
}

static void unnamed_routes_get_distinct_names(void **state)
{
    (void)state;
    assert_string_equal(accepted(MINIMAL "  - origin: app\n")->routes.items[1].name, "*/ #2");
}

static void a_path_is_held_as_clients_send_it(void **state)
{
    (void)state;
    assert_string_equal(accepted(MINIMAL "    path: /caf\xC3\xA9/a%20b")->routes.items[0].path, "/caf%C3%A9/a%20b");
}

static void servers_are_taken_apart(void **state)
{
    (void)state;
    const conf_origin_t *origin =
        accepted("origins:\n  app:\n"
                 "    servers: [HTTP://App/, 'https://[::1]', http://my_app:3000, unix:app.sock, unix:///run/a]\n"
                 "    protocol: http2\n"
                 "    tls: {ca: ca.pem, server_name: App.Example}\n"
                 "    health: {path: '/up?deep=1'}\n" ROUTES)
            ->origins.items;
    const conf_server_t *servers = origin->servers.items;
    assert_string_equal(servers[0].host, "app");
    assert_string_equal(servers[0].text, "HTTP://App/");
    assert_int_equal(servers[0].port, 80);
    assert_string_equal(servers[1].host, "::1");
    assert_int_equal(servers[1].scheme, CONF_SCHEME_HTTPS);
    assert_int_equal(servers[1].port, 443);
    assert_int_equal(servers[2].port, 3000);
    assert_int_equal(servers[3].scheme, CONF_SCHEME_UNIX);
    assert_string_equal(servers[3].path, in_conf_folder("app.sock"));
    assert_string_equal(servers[4].path, "/run/a");
    assert_int_equal(origin->protocol, CONF_PROTOCOL_HTTP2);
    assert_string_equal(origin->tls.server_name, "app.example");
    assert_string_equal(origin->health.path, "/up?deep=1");
}

static void paths_start_from_the_files_folder(void **state)
{
    (void)state;
    write_conf_file("etc/site.pem", "both");
    write_conf_file("etc/p.yaml", MINIMAL "listen: {address: 443, tls: {certificate: ./site.pem, key: site.pem}}\n"
                                          "admin: {address: ':9000', token_file: ../admin.token}\n"
                                          "log: {access: access.log, format: json, level: warn}\n"
                                          "cache: {snapshot: saved}\n");
    conf_error_t error;
    conf_t *conf = conf_load(&(conf_flags_t){.config = "etc/p.yaml"}, &error);
    assert_non_null(conf);
    const conf_file_t *certificate = &conf->listen.items[0].tls.items[0].certificate;
    assert_string_equal(certificate->path, in_conf_folder("etc/site.pem"));
    assert_string_equal(conf->log.access_path, in_conf_folder("etc/access.log"));
    assert_true(conf->log.access == CONF_ACCESS_FILE && conf->log.format == CONF_FORMAT_JSON);
    assert_int_equal(conf->log.level, CONF_LEVEL_WARN);
    assert_string_equal(conf->cache.snapshot, in_conf_folder("etc/saved"));
    assert_string_equal(conf->admin.token, "s3cret");
    conf_error_at(&error, conf->file, certificate->mark, "no %s", "certificate");
    assert_string_equal(error.message, "etc/p.yaml:5:43: no certificate");
    conf_release(conf);
}

static void the_redis_url_is_taken_apart(void **state)
{
    (void)state;
    const conf_redis_t *redis = &accepted(MINIMAL "cluster:\n  redis: redis://me:p%40:s/@@[::1]:7000/3")->cluster.redis;
    assert_string_equal(redis->host, "::1");
    assert_int_equal(redis->port, 7000);
    assert_string_equal(redis->user, "me");
    assert_string_equal(redis->password, "p@:s/@");
    assert_int_equal(redis->database, 3);
    assert_string_equal(redis->text, "redis://me@[::1]:7000/3");

    redis = &accepted(MINIMAL "cluster: {redis: 'redis://secret@cache'}")->cluster.redis;
    assert_null(redis->user);
    assert_string_equal(redis->password, "secret");
    assert_int_equal(redis->port, 6379);
    assert_string_equal(redis->text, "redis://cache");
}

static void variables_fill_values_but_add_no_structure(void **state)
{
    (void)state;
    setenv("CREMA_HOST", "app", 1);
    setenv("CREMA_TEXT", "a, b: [${c}] #", 1);
    const conf_route_t *route =
        accepted("origins: {app: {servers: [http://${CREMA_HOST}:${CREMA_UNSET:-81}]}}\n" ROUTES
                 "    response_headers: {set: {A: ${CREMA_TEXT}, B: '$5 $${CREMA_HOST}'}} # ${CREMA_UNSET}\n")
            ->routes.items;
    assert_string_equal(route->origin->servers.items[0].text, "http://app:81");
    assert_string_equal(route->response_headers.set.items[0].value, "a, b: [${c}] #");
    assert_string_equal(route->response_headers.set.items[1].value, "$5 ${CREMA_HOST}");
}

static void anchors_and_merge_keys_work(void **state)
{
    (void)state;
    const conf_t *conf = accepted("x-a: &a {origin: app, path: /a, stale_if_error: 1s}\n"
                                  "x-b: &b {path: /b, host: b, key: {cookies: &names [x]}}\n" ORIGINS
                                  "routes: [{stale_if_error: 2s, <<: [*a, *b], bypass: {cookies: *names}}, *a]\n");
    const conf_route_t *routes = conf->routes.items;
    assert_string_equal(routes[0].name, "b/a");
    assert_int_equal(routes[0].stale_if_error, 2 * CONF_SECOND);
    assert_string_equal(routes[0].bypass.cookies.items[0], "x");
    assert_int_equal(routes[1].stale_if_error, CONF_SECOND);
}

static void short_forms_and_empty_sections_work(void **state)
{
    (void)state;
    const conf_t *conf = accepted("---\n" MINIMAL "listen: [:80, 81]\nadmin: 82\ncache:\ntrusted_proxies: ~\n"
                                  "purge: {allow: [127.0.0.1, ::1]}\nlog: {access: false}\n---\n");
    assert_string_equal(conf->listen.items[0].address.text, "0.0.0.0:80");
    assert_int_equal(conf->listen.items[1].address.port, 81);
    assert_int_equal(conf->admin.address.port, 82);
    assert_int_equal(conf->purge.allow.count, 2);
    assert_int_equal(conf->log.access, CONF_ACCESS_OFF);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_top_level_has_defaults),
        cmocka_unit_test(routes_and_origins_have_defaults),
        cmocka_unit_test(a_route_takes_every_key),
        cmocka_unit_test(unnamed_routes_get_distinct_names),
        cmocka_unit_test(a_path_is_held_as_clients_send_it),
        cmocka_unit_test(servers_are_taken_apart),
        cmocka_unit_test(paths_start_from_the_files_folder),
        cmocka_unit_test(the_redis_url_is_taken_apart),
        cmocka_unit_test(variables_fill_values_but_add_no_structure),
        cmocka_unit_test(anchors_and_merge_keys_work),
        cmocka_unit_test(short_forms_and_empty_sections_work),
    };
    return cmocka_run_group_tests(tests, enter_conf_folder, leave_conf_folder);
}
