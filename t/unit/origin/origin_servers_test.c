#include <sys/resource.h>
#include <unistd.h>

#include "t/unit/origin/stage.h"

STAGE_TAKES_OVER_CLOCK_AND_RESOLVER

#define EMPTY(status) "HTTP/1.1 " status "\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"

static void answer_at(stage_t *stage, int listener, caller_t *caller)
{
    int peer = peer_accept(stage, listener);
    peer_read_head(stage, peer);
    peer_send(stage, peer, EMPTY("200 OK"));
    assert_response(stage, caller, 200, "");
    peer_close(stage, peer);
}

static void assert_goes_to(stage_t *stage, size_t server)
{
    answer_at(stage, stage->listeners[server], stage_submit(stage, "POST", "body"));
}

static void ties_rotate_and_the_least_busy_server_wins(void **state)
{
    stage_t *stage = *state;
    stage_add_server(stage);
    stage_add_server(stage);
    for (size_t i = 0; i < 6; i++)
        assert_goes_to(stage, i % 3);

    stage_get(stage);
    peer_take_request(stage, 0);
    assert_int_equal(stage_report(stage, 0).in_flight, 1);
    for (size_t i = 0; i < 4; i++)
        assert_goes_to(stage, 1 + i % 2);
}

static void dead_server_costs_no_request_and_is_used_again_when_it_returns(void **state)
{
    stage_t *stage = *state;
    stage_add_server(stage);
    stage_stop_server(stage, 0);
    for (int i = 0; i < 4; i++)
        assert_goes_to(stage, 1);
    assert_false(stage_report(stage, 0).healthy);
    assert_int_equal(stage_report(stage, 0).failures, 1);

    stage_restart_server(stage, 0);
    stage_advance(stage, SECOND);
    assert_goes_to(stage, 0);
    assert_true(stage_report(stage, 0).healthy);
}

static void lone_server_is_used_the_moment_it_returns(void **state)
{
    stage_t *stage = *state;
    stage_stop_server(stage, 0);
    assert_failure(stage, stage_get(stage), ORIGIN_UNREACHABLE);
    stage_restart_server(stage, 0);
    assert_goes_to(stage, 0);
}

static void connecting_times_out(void **state)
{
    stage_clog_server(*state, 0);
    assert_times_out_after(*state, stage_get(*state), CONNECT_TIMEOUT);
}

static void server_that_never_accepts_is_passed_over(void **state)
{
    stage_t *stage = *state;
    stage_add_server(stage);
    stage_clog_server(stage, 0);
    caller_t *caller = stage_submit(stage, "POST", "body");
    stage_advance(stage, CONNECT_TIMEOUT);
    answer_at(stage, stage->listeners[1], caller);
    assert_goes_to(stage, 1);
}

static void dead_server_is_found_out_even_if_every_client_gives_up_first(void **state)
{
    stage_t *stage = *state;
    stage_clog_server(stage, 0);
    for (int i = 0; i < 5; i++) {
        caller_t *caller = stage_get(stage);
        stage_advance(stage, CONNECT_TIMEOUT / 4);
        caller_cancel(caller);
    }
    assert_false(stage_report(stage, 0).healthy);
}

static void connection_that_outlives_its_call_serves_the_next(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_get(stage);
    loop_turn(stage->loop);
    caller_cancel(caller);
    stage_settle(stage);
    assert_int_equal(stage_report(stage, 0).connections_opened, 1);
    assert_goes_to(stage, 0);
}

static void server_that_accepts_and_closes_is_passed_over_and_then_marked_down(void **state)
{
    stage_t *stage = *state;
    stage_add_server(stage);
    for (int i = 0; i < 3; i++) {
        caller_t *caller = stage_get(stage);
        assert_true(stage_report(stage, 0).healthy);
        peer_close(stage, peer_take_request(stage, 0));
        answer_at(stage, stage->listeners[1], caller);
    }
    assert_false(stage_report(stage, 0).healthy);
    assert_goes_to(stage, 1);
}

static void server_that_dies_with_its_listener_last_costs_no_safe_request(void **state)
{
    stage_t *stage = *state;
    stage_add_server(stage);
    caller_t *caller = stage_get(stage);
    int kept = peer_take_request(stage, 0);
    peer_send(stage, kept, "HTTP/1.1 204 No Content\r\n\r\n");
    assert_response(stage, caller, 204, "");
    assert_goes_to(stage, 1);

    caller = stage_get(stage);
    peer_read_head(stage, kept);
    peer_close(stage, kept);
    peer_reset(stage, peer_take_request(stage, 0));
    answer_at(stage, stage->listeners[1], caller);
}

static void running_out_of_descriptors_is_not_the_servers_fault(void **state)
{
    stage_t *stage = *state;
    caller_t *caller = stage_get(stage);
    struct rlimit usual;
    getrlimit(RLIMIT_NOFILE, &usual);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max});
    stage_settle(stage);
    setrlimit(RLIMIT_NOFILE, &usual);

    assert_failure(stage, caller, ORIGIN_UNREACHABLE);
    assert_true(stage_report(stage, 0).healthy);
    assert_int_equal(stage_report(stage, 0).failures, 0);
}

static void start_checks(stage_t *stage)
{
    stage->origin.health = (conf_health_t){"/healthz", 2 * SECOND};
    stage_open(stage);
    stage->monitor = origin_monitor_start(stage->origins, stage->loop);
}

static void answer_check(stage_t *stage, size_t server, const char *response)
{
    int peer = peer_accept(stage, stage->listeners[server]);
    slice_t start =
        arena_printf(&stage->arena, "GET /healthz HTTP/1.1\r\nHost: 127.0.0.1:%u\r\n", stage->servers[server].port);
    assert_true(slice_starts_with(peer_read_head(stage, peer), start));
    peer_send(stage, peer, response);
    peer_await_close(stage, peer);
}

static void server_is_avoided_while_it_fails_its_checks(void **state)
{
    stage_t *stage = *state;
    stage_add_server(stage);
    start_checks(stage);
    answer_check(stage, 0, EMPTY("503 Service Unavailable"));
    answer_check(stage, 1, "HTTP/1.1 204 No Content\r\n\r\n");
    assert_goes_to(stage, 1);
    assert_goes_to(stage, 1);
    assert_int_equal(stage_report(stage, 0).requests, 0);

    stage_advance(stage, 2 * SECOND);
    answer_check(stage, 0, EMPTY("302 Found"));
    answer_check(stage, 1, EMPTY("404 Not Found"));
    assert_goes_to(stage, 0);
    assert_goes_to(stage, 0);
}

static void check_that_hangs_fails_but_a_lone_server_is_still_tried(void **state)
{
    stage_t *stage = *state;
    start_checks(stage);
    int peer = peer_take_request(stage, 0);
    stage_advance(stage, 2 * SECOND);
    peer_await_close(stage, peer);
    assert_goes_to(stage, 0);
    assert_false(stage_report(stage, 0).healthy);
}

static void check_with_an_endless_body_is_judged_by_its_status(void **state)
{
    stage_t *stage = *state;
    start_checks(stage);
    peer_send(stage, peer_take_request(stage, 0), "HTTP/1.1 200 OK\r\n\r\nand so on");
    stage_advance(stage, 2 * SECOND);
    assert_true(stage_report(stage, 0).healthy);
}

static void name_server(stage_t *stage, const char *addresses)
{
    stage->servers[0].host = "app.test";
    stage_name_addresses = addresses;
    stage_open(stage);
}

static void resolve_after(stage_t *stage, nanos_t delay, const char *addresses)
{
    stage_advance(stage, delay - MILLISECOND);
    assert_false(origins_need_resolving(stage->origins, stage_now));
    stage_advance(stage, MILLISECOND);
    assert_true(origins_need_resolving(stage->origins, stage_now));
    stage_name_addresses = addresses;
    origins_resolve(stage->origins, stage_now);
}

static void each_address_is_tried_within_the_timeout_and_the_one_that_worked_is_kept(void **state)
{
    stage_t *stage = *state;
    int listener = stage_listen_also(stage, "127.0.0.3");
    stage_clog_server(stage, 0);
    name_server(stage, "127.0.0.2 127.0.0.1 127.0.0.3");
    caller_t *caller = stage_submit(stage, "POST", "body");
    stage_advance(stage, CONNECT_TIMEOUT / 2);
    answer_at(stage, listener, caller);

    resolve_after(stage, 10 * SECOND - CONNECT_TIMEOUT / 2, "127.0.0.1 127.0.0.3");
    answer_at(stage, listener, stage_get(stage));
}

static void name_that_moves_is_followed_even_while_the_old_address_answers(void **state)
{
    stage_t *stage = *state;
    int listener = stage_listen_also(stage, "127.0.0.2");
    name_server(stage, "127.0.0.1");
    caller_t *caller = stage_get(stage);
    int old = peer_take_request(stage, 0);
    peer_send(stage, old, "HTTP/1.1 204 No Content\r\n\r\n");
    assert_response(stage, caller, 204, "");

    resolve_after(stage, 10 * SECOND, "127.0.0.2");
    answer_at(stage, listener, stage_get(stage));
    peer_await_close(stage, old);
}

static void failures_have_a_name_resolved_sooner_and_a_lost_name_keeps_its_address(void **state)
{
    stage_t *stage = *state;
    name_server(stage, "");
    assert_failure(stage, stage_get(stage), ORIGIN_UNREACHABLE);
    resolve_after(stage, SECOND, "127.0.0.2");
    assert_failure(stage, stage_get(stage), ORIGIN_UNREACHABLE);
    resolve_after(stage, SECOND, "127.0.0.1");
    resolve_after(stage, 10 * SECOND, "");
    assert_goes_to(stage, 0);
}

static void fixed_address_is_never_resolved(void **state)
{
    stage_t *stage = *state;
    stage_stop_server(stage, 0);
    assert_failure(stage, stage_get(stage), ORIGIN_UNREACHABLE);
    assert_false(origins_need_resolving(stage->origins, stage_now + DAY));
}

static void reload_keeps_health_counters_and_addresses(void **state)
{
    stage_t *stage = *state;
    stage_add_server(stage);
    stage_stop_server(stage, 1);
    name_server(stage, "127.0.0.1");
    assert_goes_to(stage, 0);
    assert_goes_to(stage, 0);

    conf_error_t error;
    origins_t *previous = stage->origins;
    stage_name_addresses = "";
    stage->origins = origins_create(&stage->conf, previous, &error);
    origin_client_destroy(stage->client);
    stage->client = NULL;
    origins_destroy(previous);
    assert_goes_to(stage, 0);
    assert_int_equal(stage_report(stage, 0).requests, 3);
    assert_false(stage_report(stage, 1).healthy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STAGE_TEST(ties_rotate_and_the_least_busy_server_wins),
        STAGE_TEST(dead_server_costs_no_request_and_is_used_again_when_it_returns),
        STAGE_TEST(lone_server_is_used_the_moment_it_returns),
        STAGE_TEST(connecting_times_out),
        STAGE_TEST(server_that_never_accepts_is_passed_over),
        STAGE_TEST(dead_server_is_found_out_even_if_every_client_gives_up_first),
        STAGE_TEST(connection_that_outlives_its_call_serves_the_next),
        STAGE_TEST(server_that_accepts_and_closes_is_passed_over_and_then_marked_down),
        STAGE_TEST(server_that_dies_with_its_listener_last_costs_no_safe_request),
        STAGE_TEST(running_out_of_descriptors_is_not_the_servers_fault),
        STAGE_TEST(server_is_avoided_while_it_fails_its_checks),
        STAGE_TEST(check_that_hangs_fails_but_a_lone_server_is_still_tried),
        STAGE_TEST(check_with_an_endless_body_is_judged_by_its_status),
        STAGE_TEST(each_address_is_tried_within_the_timeout_and_the_one_that_worked_is_kept),
        STAGE_TEST(name_that_moves_is_followed_even_while_the_old_address_answers),
        STAGE_TEST(failures_have_a_name_resolved_sooner_and_a_lost_name_keeps_its_address),
        STAGE_TEST(fixed_address_is_never_resolved),
        STAGE_TEST(reload_keeps_health_counters_and_addresses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
