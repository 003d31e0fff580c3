/* /stats, /policy, /sizing and /metrics. */
#include <math.h>

#include "t/e2e/admin/operator.h"

#define TWO_ROUTES "routes: [{name: api, path: /api, origin: app, cache: false}, {name: pages, origin: app}]"

/* Three hits, one of them stale; three misses, one of them revalidated; and one pass. Every body has three bytes. */
static void send_mixed_traffic(rig_t *rig)
{
    crema_start(rig, TWO_ROUTES);
    cache_page(rig, "/page", ETAG("1"));
    assert_kept(rig, "/page");
    assert_kept(rig, "/page");
    cache_page(rig, "/login", "Set-Cookie: a=1\r\n");
    cache_page(rig, "/api", "");
    advance(rig, 61 * SECOND);
    origin_replies(rig, 503, "", "");
    assert_body(get(rig, "/page"), "old");
    origin_replies(rig, 304, FRESH, "");
    assert_body(get(rig, "/page"), "old");
}

static void stats_count_clients_and_not_the_operator(rig_t *rig)
{
    static const struct {
        const char *path;
        double value;
    } expected[] = {
        {"requests", 7},
        {"hits", 3},
        {"misses", 3},
        {"passes", 1},
        {"hit_ratio", 0.5},
        {"byte_hit_ratio", 4.0 / 6},
        {"outcomes.stale", 1},
        {"outcomes.revalidated", 1},
        {"outcomes.local", 0},
        {"refusals.set-cookie", 1},
        {"refusals.route", 1},
        {"miss_causes.new", 1},
        {"miss_causes.expired", 1},
        {"latency.bounds.0", 0.0001},
        {"latency.bounds.14", 10},
        {"latency.outcomes.hit.buckets.0", 2},
        {"latency.outcomes.hit.buckets.15", 0},
        {"statuses.2xx", 7},
        {"entries", 1},
        {"index.keys", 1},
        {"routes.0.outcomes.pass", 1},
        {"routes.1.outcomes.hit", 2},
        {"origins.0.requests", 5},
        {"uptime", 61},
    };
    send_mixed_traffic(rig);
    admin_get(rig, "/policy");

    json_t *stats = admin_get(rig, "/stats");
    for_each (figure, expected)
        if (fabs(number_at(stats, figure->path) - figure->value) > 1e-9)
            fail_test("%s is %g, not %g", figure->path, number_at(stats, figure->path), figure->value);
}

/* Asks for the path, which must add one to that cause and nothing to any other. An empty cause is none. */
static void assert_cause(rig_t *rig, const char *path, const char *header, const char *cause)
{
    json_t *expected = json_deep_copy(json_at(admin_get(rig, "/stats"), "miss_causes"));
    if (*cause)
        json_object_set_new(expected, cause, json_integer((json_int_t)number_at(expected, cause) + 1));
    get(rig, path, header);
    bool is_right = json_equal(json_at(admin_get(rig, "/stats"), "miss_causes"), expected);
    json_decref(expected);
    if (!is_right)
        fail_test("%s did not count as \"%s\" alone", path, cause);
}

static void each_miss_has_one_cause(rig_t *rig)
{
    const char *english = "Accept-Language: en";
    crema_start(rig, "cache: {keep: 0s}\nroutes: [{origin: app, stale_if_error: 1m, client_cache_control: true}]");
    origin_always(rig->origin, SEND(reply(200, FRESH TAGGED("all") "Vary: Accept-Language\r\n", "page")));
    assert_cause(rig, "/page", english, "new");
    assert_cause(rig, "/page", english, "");
    assert_cause(rig, "/page", "Accept-Language: fr", "vary-miss");
    assert_cause(rig, "/plain", NULL, "new");
    assert_cause(rig, "/plain", "Cache-Control: no-cache", "request");
    assert_cause(rig, "/unstored", "Cache-Control: no-store", "");
    assert_cause(rig, "/unfetched", "Cache-Control: only-if-cached", "new");

    purge(rig, "{'urls': ['" SITE "/page']}");
    assert_cause(rig, "/page", english, "purged");
    purge(rig, "{'tags': ['all']}");
    assert_cause(rig, "/page", english, "purged");
    purge(rig, "{'tags': ['all'], 'soft': true}");
    assert_cause(rig, "/page", english, "purged");

    advance(rig, 61 * SECOND);
    assert_cause(rig, "/page", english, "expired");
    advance(rig, 5 * MINUTE);
    eventually(stat_of(rig, "entries") == 0);
    assert_cause(rig, "/page", english, "expired");
}

/* The store's records of what it dropped share a table, by hashes that differ in every run. */
enum { ASKED_AGAIN = 40, MOST_FORGOTTEN = 10 };

static void assert_most_missed_as(rig_t *rig, const char *cause)
{
    long new_before = stat_of(rig, "miss_causes.new");
    assert_int_equal(get_numbered(rig, "/", ASKED_AGAIN), 0);
    long forgotten = stat_of(rig, "miss_causes.new") - new_before;
    assert_in_range(forgotten, 0, MOST_FORGOTTEN);
    assert_int_equal(stat_of(rig, formatted("miss_causes.%s", cause)), ASKED_AGAIN - forgotten);
}

static void purge_is_the_cause_even_before_the_sweep(rig_t *rig)
{
    enum { TOO_MANY_TO_SWEEP_AT_ONCE = 2100 };
    origin_always(rig->origin, SEND(reply(200, FRESH, "")));
    get_numbered(rig, "/", TOO_MANY_TO_SWEEP_AT_ONCE);
    purge(rig, "{'all': true}");
    assert_most_missed_as(rig, "purged");
}

static void eviction_is_the_cause_in_a_small_cache(rig_t *rig)
{
    crema_start(rig, "cache: {memory: 1MiB, policy: lru}");
    origin_always(rig->origin, SEND(reply(200, FRESH, repeated("x", 48 * KIB))));
    get_numbered(rig, "/", ASKED_AGAIN);
    assert_most_missed_as(rig, "evicted");
}

static void idle_server_has_ratios_of_zero(rig_t *rig)
{
    json_t *stats = admin_get(rig, "/stats"), *sizing = admin_get(rig, "/sizing");
    assert_true(number_at(stats, "hit_ratio") == 0 && number_at(stats, "byte_hit_ratio") == 0);
    assert_true(json_is_false(json_at(sizing, "reliable")));
    assert_contains(string_at(sizing, "note"), "too small");
}

static void expiry_and_the_wheel_are_shown(rig_t *rig)
{
    crema_start_route(rig, "stale_if_error: 0s");
    cache_page(rig, "/page", "");
    json_t *levels = json_at(admin_get(rig, "/stats"), "wheel.levels");
    double timers = 0;
    for (size_t level = 0; level < json_array_size(levels); level++)
        timers += json_number_value(json_array_get(levels, level));
    assert_true(timers == 1);

    advance(rig, 2 * MINUTE);
    eventually(stat_of(rig, "expirations") == 1);
    assert_int_equal(stat_of(rig, "entries"), 0);
}

static void origin_that_is_down_is_shown(rig_t *rig)
{
    crema_start(rig, "origins: {app: {servers: ['http://127.0.0.1:%d'], health: {path: /, interval: 100ms}}}",
                rig_port());
    clock_run(rig);
    eventually(json_is_false(json_at(admin_get(rig, "/stats"), "origins.0.healthy")));
}

static bool has_climbed_and_rejected(json_t *policy)
{
    return json_array_size(json_at(policy, "climber.history")) > 0 && number_at(policy, "rejected") > 0;
}

static void policy_adds_up(rig_t *rig)
{
    static const char *const segments[] = {"window", "probation", "protected"};
    crema_start(rig, "cache: {memory: 1MiB}");
    origin_always(rig->origin, SEND(reply(200, FRESH, repeated("x", 8 * KIB))));
    for (size_t round = 0; !has_climbed_and_rejected(admin_get(rig, "/policy")); round++) {
        assert_true(round < 50);
        get_numbered(rig, "/hot/", 50);
        get_numbered(rig, "/hot/", 50);
        get_numbered(rig, formatted("/cold/%zu/", round), 100);
    }

    json_t *policy = admin_get(rig, "/policy");
    double entries = 0, counters = 0;
    for_each (segment, segments)
        entries += number_at(policy, formatted("segments.%s.entries", *segment));
    for (int value = 0; value < 16; value++)
        counters += number_at(policy, formatted("sketch.histogram.%d", value));
    assert_string_equal(string_at(policy, "name"), "w-tinylfu");
    assert_int_equal(entries, stat_of(rig, "entries"));
    assert_int_equal(counters, number_at(policy, "sketch.counters"));
    assert_in_range(number_at(policy, "segments.protected.bytes"), 1,
                    number_at(policy, "segments.protected.max_bytes"));
    assert_true(number_at(policy, "climber.history.0.hit_rate") > 0);
}

/* A loop over pages that weigh three times the memory. The keys' hashes differ in every run, so the cache is large
 * enough for the estimator to follow nearly all of them, and for its own bookkeeping to be a small part. */
static void sizing_foresees_what_more_memory_gives(rig_t *rig)
{
    enum { PAGES = 1000, MOST_ROUNDS = 30 };
    crema_start(rig, "cache: {memory: 16MiB}");
    origin_always(rig->origin, SEND(reply(200, FRESH, repeated("x", 48 * KIB))));
    double rounds = 0;
    json_t *sizing;
    do {
        assert_true(++rounds < MOST_ROUNDS);
        get_numbered(rig, "/", PAGES);
        sizing = admin_get(rig, "/sizing");
    } while (rounds < 4 || json_is_false(json_at(sizing, "reliable")));

    for (int point = 0; point < 6; point++)
        assert_int_equal(number_at(sizing, formatted("points.%d.memory", point)), 4 * MIB << point);
    assert_true(number_at(sizing, "points.2.hit_ratio") < 0.45);
    assert_true(fabs(number_at(sizing, "points.5.hit_ratio") - (1 - 1 / rounds)) < 0.1);
    assert_null(json_object_get(sizing, "note"));
}

static const char *checked_metrics(rig_t *rig)
{
    message_t *response = admin_fetch(rig, .path = "/metrics");
    assert_header_has(response, "Content-Type", "text/plain; version=0.0.4");
    rig_write(rig, "metrics", slice_of(body_of(response)));
    process_t *check = process_run(rig, "sh", "-c", "promtool check metrics < metrics");
    assert_string_equal(process_errors(check), "");
    assert_int_equal(check->status, 0);
    return body_of(response);
}

static void metrics_agree_with_the_traffic(rig_t *rig)
{
    static const char *const lines[] = {
        "crema_requests_total 7",
        "crema_route_responses_total{route=\"pages\",outcome=\"hit\"} 2",
        "crema_route_responses_total{route=\"api\",outcome=\"pass\"} 1",
        "crema_refusals_total{reason=\"set-cookie\"} 1",
        "crema_miss_causes_total{cause=\"expired\"} 1",
        "crema_request_duration_seconds_bucket{outcome=\"hit\",le=\"0.0001\"} 2",
        "crema_request_duration_seconds_bucket{outcome=\"hit\",le=\"+Inf\"} 2",
        "crema_request_duration_seconds_count{outcome=\"hit\"} 2",
        "crema_memory_limit_bytes 268435456",
        "crema_entries 1",
    };
    send_mixed_traffic(rig);
    const char *metrics = checked_metrics(rig);
    for_each (line, lines)
        assert_contains(metrics, formatted("\n%s\n", *line));
    assert_contains(metrics,
                    formatted("crema_origin_healthy{origin=\"app\",server=\"%s\"} 1", origin_url(rig->origin)));
    assert_lacks(metrics, "site.test");
    assert_lacks(metrics, "login");
    for (slice_t rest = slice_of(metrics); rest.size;) {
        slice_t line = slice_split(&rest, '\n');
        assert_true(slice_starts_with(line, SLICE("crema_")) || slice_starts_with(line, SLICE("# ")));
    }
}

static void odd_route_name_stays_a_label(rig_t *rig)
{
    crema_start(rig, "routes: [{origin: app, name: 'say \"caf\xc3\xa9\" \\ now'}]");
    assert_contains(checked_metrics(rig), "route=\"say \\\"caf\xc3\xa9\\\" \\\\ now\"");
}

static void server_listed_twice_is_one_series(rig_t *rig)
{
    const char *url = origin_url(rig->origin);
    crema_start(rig, "origins: {app: {servers: ['%s', '%s']}}", url, url);
    origin_always(rig->origin, SEND(reply(200, FRESH, "")));
    get_numbered(rig, "/", 4);
    assert_contains(checked_metrics(rig),
                    formatted("counter\ncrema_origin_requests_total{origin=\"app\",server=\"%s\"} 4\n#", url));
}

static void every_metric_is_documented(rig_t *rig)
{
    const char *metrics = body_of(admin_fetch(rig, .path = "/metrics"));
    const char *manual = rig_read(rig, CREMA_SOURCE "/docs/admin.md").data;
    const char *name_characters = "abcdefghijklmnopqrstuvwxyz_";
    for (const char *name = metrics; (name = strstr(name, "# TYPE "));) {
        name += strlen("# TYPE ");
        assert_contains(manual, formatted("`%.*s`", (int)strspn(name, name_characters), name));
    }
}

static const char *query_prometheus(rig_t *rig, int port, const char *query)
{
    message_t *response = fetch(rig, .port = port, .path = formatted("/api/v1/query?query=%s", query));
    hang_up(response);
    return body_of(response);
}

static void prometheus_scrapes_it_with_the_token(rig_t *rig)
{
    int port = rig_port(), admin_port = rig_port();
    rig_write(rig, "admin.token", SLICE("open-sesame\n"));
    crema_start(rig, "admin: {address: '127.0.0.1:%d', token_file: admin.token}", admin_port);
    cache_page(rig, "/page", "");
    assert_kept(rig, "/page");
    assert_kept(rig, "/page");
    rig_write(rig, "prometheus.yml",
              slice_of(formatted("scrape_configs: [{job_name: crema, scrape_interval: 500ms, authorization: "
                                 "{credentials_file: admin.token}, static_configs: [{targets: ['127.0.0.1:%d']}]}]",
                                 admin_port)));
    process_await_port(process_start(rig, "prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                                     formatted("--web.listen-address=127.0.0.1:%d", port)),
                       port);

    eventually((settle(), strstr(query_prometheus(rig, port, "crema_hits_total"), ",\"2\"]")));
    assert_contains(query_prometheus(rig, port, "sum(crema_route_responses_total)"), ",\"3\"]");
}

RIG_MAIN(TEST(stats_count_clients_and_not_the_operator), TEST(each_miss_has_one_cause),
         TEST(purge_is_the_cause_even_before_the_sweep), TEST(eviction_is_the_cause_in_a_small_cache),
         TEST(idle_server_has_ratios_of_zero), TEST(expiry_and_the_wheel_are_shown), TEST(origin_that_is_down_is_shown),
         TEST(policy_adds_up), TEST(sizing_foresees_what_more_memory_gives), TEST(metrics_agree_with_the_traffic),
         TEST(odd_route_name_stays_a_label), TEST(server_listed_twice_is_one_series), TEST(every_metric_is_documented),
         TEST(prometheus_scrapes_it_with_the_token))
