#include "t/e2e/admin/operator.h"

#define start_demo(rig, ...) \
    crema_start_flags(rig, "--demo", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", __VA_ARGS__)

static void demo_says_what_to_try_and_honours_the_flags(rig_t *rig)
{
    crema_t *crema = start_demo(rig, "--memory", "16MiB", "--threads", "3");
    eventually(strstr(process_output(crema->process), "Ctrl-C"));
    assert_contains(process_output(crema->process), formatted("curl -i %s", crema_url(crema, "/clock")));
    assert_contains(process_output(crema->process), formatted("http://127.0.0.1:%d/purge", crema->admin_port));
    assert_int_equal(stat_of(rig, "memory.limit"), 16 * MIB);
    assert_int_equal(stat_of(rig, "threads"), 3);
    assert_status(admin_post(rig, "/reload", "{}"), 200);
    assert_status(get(rig, "/"), 200);
}

static void demo_takes_its_memory_from_a_file(rig_t *rig)
{
    start_demo(rig, "-c", rig_write(rig, "demo.yaml", SLICE("cache: {memory: 9MiB}")));
    assert_int_equal(stat_of(rig, "memory.limit"), 9 * MIB);
    assert_int_equal(crema_run(rig, "--demo", "--check")->status, 0);
}

static void pages_do_what_they_say(rig_t *rig)
{
    start_demo(rig, "--threads", "2");
    assert_contains(body_of(get(rig, "/")), "href='/products/1'");
    assert_miss(get(rig, "/clock"), NULL);
    assert_hit(get(rig, "/clock"), NULL);
    assert_contains(body_of(get(rig, "/greeting", "Accept-Language: it")), "Buongiorno");
    assert_contains(body_of(get(rig, "/greeting", "Accept-Language: fr")), "Bonjour");
    assert_not_stored(get(rig, "/login"), "set-cookie");
    assert_not_stored(get(rig, "/account"), "private");
    assert_not_stored(get(rig, "/search?q=beans"), "no-lifetime");
    assert_not_stored(get(rig, "/menu"), "set-cookie");
    assert_miss(get(rig, "/offers/1?click_id=b"), body_of(get(rig, "/offers/1?click_id=a")));
    assert_status(get(rig, "/products/x"), 404);

    get(rig, "/products/7");
    assert_hit(get(rig, "/products/7"), NULL);
    purge(rig, "{'tags': ['products-7']}");
    assert_miss(get(rig, "/products/7"), NULL);

    get(rig, "/stock/99");
    advance(rig, 2 * SECOND);
    assert_cache_status(get(rig, "/stock/99"), "fwd-status=304");
}

static void slow_page_is_fetched_once_for_a_crowd(rig_t *rig)
{
    start_demo(rig, "--threads", "2");
    message_t **crowd = crowd_start(rig, 4, "/slow", NULL);
    eventually(stat_of(rig, "waiting") == 3);
    for_each_in_crowd (member, crowd) {
        advance_until(rig, SECOND, (settle(), (*member)->has_ended));
        assert_contains(body_of(*member), "Takes 2 seconds");
    }
}

/* Lets more visitors come, until the advice has that finding. */
static void await_advice(rig_t *rig, const char *code)
{
    enum { REQUESTS_BETWEEN_LOOKS = 100, MOST_REQUESTS = 4000 };
    while (!strstr(body_of(admin_fetch(rig, .path = "/advice")), formatted("\"%s\"", code))) {
        long requests = stat_of(rig, "requests");
        if (requests > MOST_REQUESTS)
            fail_test("there is no advice on %s", code);
        eventually((settle(), stat_of(rig, "requests") >= requests + REQUESTS_BETWEEN_LOOKS));
    }
}

static void visitors_bring_the_policy_and_the_advice_to_life(rig_t *rig)
{
    crema_t *crema = start_demo(rig, "--memory", "2MiB");
    clock_run(rig);
    await_advice(rig, "query-parameter");
    await_advice(rig, "set-cookie");
    await_advice(rig, "short-lifetime");
    eventually((settle(), json_array_size(json_at(admin_get(rig, "/policy"), "climber.history")) > 0));

    assert_true(number_at(admin_get(rig, "/policy"), "segments.protected.entries") > 0);
    assert_true(stat_of(rig, "evictions") > 0 && stat_of(rig, "hits") > 0);
    assert_int_equal(stat_of(rig, "statuses.4xx") + stat_of(rig, "statuses.5xx"), 0);
    crema_stop(crema);
    assert_lacks(crema_log(crema), "warn");
    assert_lacks(crema_log(crema), "error");
}

RIG_MAIN(TEST(demo_says_what_to_try_and_honours_the_flags), TEST(demo_takes_its_memory_from_a_file),
         TEST(pages_do_what_they_say), TEST(slow_page_is_fetched_once_for_a_crowd),
         TEST(visitors_bring_the_policy_and_the_advice_to_life))
