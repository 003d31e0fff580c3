#include "t/unit/advice/traffic.h"

#include <stdio.h>
#include <xxhash.h>

#include "proxy/rules/route_index.h"
#include "proxy/rules/routing.h"
#include "t/unit/rules/heads.h"

#define ORIGINS "origins: {app: {servers: [http://127.0.0.1:3000]}}\n"

static struct {
    advisor_t *advisor;
    loop_t *loop;
    conf_t *conf;
    stats_t stats;
    const stats_t *workers[1];
    nanos_t now;
} traffic;

const char *text(const char *format, ...)
{
    char space[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(space, sizeof space, format, arguments);
    va_end(arguments);
    return arena_printf(heads_arena(), "%s", space).data;
}

static conf_t *load(const char *yaml)
{
    conf_error_t error;
    conf_t *conf = conf_load_text(yaml, strlen(yaml), &(conf_flags_t){.config = "p.yaml"}, &error);
    if (!conf)
        fail_msg("%s\n%s", error.message, yaml);
    return conf;
}

void configure(const char *routes)
{
    conf_release(traffic.conf);
    traffic.conf = load(text(ORIGINS "routes: %s\n", routes));
    route_index_build(traffic.conf, traffic.conf->pool);
    advisor_configure(traffic.advisor, traffic.conf, traffic.loop, traffic.workers, 1);
}

int traffic_begin(void **state)
{
    (void)state;
    memset(&traffic, 0, sizeof traffic);
    traffic.advisor = advisor_create();
    traffic.loop = loop_create();
    traffic.workers[0] = &traffic.stats;
    traffic.now = loop_now(traffic.loop);
    configure("[{origin: app}]");
    return 0;
}

int traffic_end(void **state)
{
    advisor_stop(traffic.advisor);
    advisor_destroy(traffic.advisor);
    loop_destroy(traffic.loop);
    conf_release(traffic.conf);
    return heads_release(state);
}

static void do_nothing(task_t *task)
{
    (void)task;
}

void traffic_hits(unsigned count)
{
    counter_add(&traffic.stats.counters[COUNTER_REQUESTS], count);
}

void traffic_wait(nanos_t time)
{
    traffic.now += time;
}

void traffic_fetch(fetch_t fetch)
{
    enum { TURN_EVERY = 64 };
    request_head_t *request = heads_request("GET", fetch.target, fetch.request ? fetch.request : "");
    request->host = fetch.host ? slice_of(fetch.host) : request->host;
    exchange_facts_t facts = {
        .request = request,
        .response = heads_response(fetch.status ? fetch.status : 200, fetch.response ? fetch.response : FRESH),
        .route = rules_route(traffic.conf, request, NULL, heads_arena()).route,
        .authorised = fields_has(&request->fields, FIELD_AUTHORIZATION),
        .received_wall = NOW_WALL};
    sample_t sample;
    sample_describe(&sample, &facts, traffic.now += MILLISECOND, advisor_seed(traffic.advisor), heads_arena());
    sample.digest += fetch.body ? XXH3_64bits(fetch.body, strlen(fetch.body)) : 0;
    sample.client = fetch.client;
    sample.weight = sample.is_whole = 1;
    traffic_hits(1);
    advisor_add_sample(traffic.advisor, &sample);
    if (counter_read(&traffic.stats.counters[COUNTER_REQUESTS]) % TURN_EVERY == 0) {
        task_t keep_from_waiting = {.run = do_nothing};
        loop_post(traffic.loop, &keep_from_waiting);
        loop_turn(traffic.loop);
    }
}

const advice_list_t *advise(void)
{
    advice_list_t *list = arena_alloc(heads_arena(), sizeof *list);
    *list = (advice_list_t){.arena = heads_arena()};
    advisor_advise(traffic.advisor, traffic.conf, (memory_facts_t){0}, traffic.now, list);
    for (advice_t *advice = list->items; advice < list->items + list->count; advice++) {
        advice->yaml = slice_of(text("%.*s", SLICE_ARGS(advice->yaml)));
        conf_t *conf = load(text(ORIGINS "%s", advice->yaml.data));
        assert_string_equal(conf->warnings->count ? conf->warnings->messages[0] : "", "");
        conf_release(conf);
    }
    return list;
}

const advice_t *only_advice(const char *code)
{
    const advice_list_t *list = advise();
    if (list->count != 1)
        fail_msg("%zu findings, the last of them:\n%s", list->count,
                 list->count ? list->items[list->count - 1].yaml.data : "");
    assert_string_equal(list->items[0].code, code);
    return list->items;
}
