#include <sys/resource.h>
#include <unistd.h>

#include "t/unit/origin/fixture.h"

ORIGIN_FIXTURE_TAKES_OVER_CLOCK_AND_RESOLVER

#define EMPTY(status) "HTTP/1.1 " status "\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"

static void answer_at(origin_fixture_t *fixture, int listener, caller_t *caller)
{
    int peer = peer_accept(fixture, listener);
    peer_read_head(fixture, peer);
    peer_send(fixture, peer, EMPTY("200 OK"));
    assert_response(fixture, caller, 200, "");
    peer_close(fixture, peer);
}

static void assert_goes_to(origin_fixture_t *fixture, size_t server)
{
    answer_at(fixture, fixture->listeners[server], origin_fixture_submit(fixture, "POST", "body"));
}

static void ties_rotate_and_the_least_busy_server_wins(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_add_server(fixture);
    origin_fixture_add_server(fixture);
    for (size_t i = 0; i < 6; i++)
        assert_goes_to(fixture, i % 3);

    origin_fixture_get(fixture);
    peer_take_request(fixture, 0);
    assert_int_equal(origin_fixture_report(fixture, 0).in_flight, 1);
    for (size_t i = 0; i < 4; i++)
        assert_goes_to(fixture, 1 + i % 2);
}

static void dead_server_costs_no_request_and_is_used_again_when_it_returns(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_add_server(fixture);
    origin_fixture_stop_server(fixture, 0);
    for (int i = 0; i < 4; i++)
        assert_goes_to(fixture, 1);
    assert_false(origin_fixture_report(fixture, 0).healthy);
    assert_int_equal(origin_fixture_report(fixture, 0).failures, 1);

    origin_fixture_restart_server(fixture, 0);
    origin_fixture_advance(fixture, SECOND);
    assert_goes_to(fixture, 0);
    assert_true(origin_fixture_report(fixture, 0).healthy);
}

static void lone_server_is_used_the_moment_it_returns(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_stop_server(fixture, 0);
    assert_failure(fixture, origin_fixture_get(fixture), ORIGIN_UNREACHABLE);
    origin_fixture_restart_server(fixture, 0);
    assert_goes_to(fixture, 0);
}

static void connecting_times_out(void **state)
{
    origin_fixture_clog_server(*state, 0);
    assert_times_out_after(*state, origin_fixture_get(*state), CONNECT_TIMEOUT);
}

static void server_known_not_to_accept_is_waited_for_only_briefly(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_clog_server(fixture, 0);
    assert_times_out_after(fixture, origin_fixture_get(fixture), CONNECT_TIMEOUT);
    caller_t *trial = origin_fixture_submit(fixture, "POST", "body"), *other = origin_fixture_get(fixture);
    origin_fixture_advance(fixture, ORIGIN_TRIAL_WAIT);
    assert_failure(fixture, trial, ORIGIN_DOWN);
    assert_failure(fixture, other, ORIGIN_DOWN);
}

static void route_may_wait_longer_or_less_for_a_connection(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_clog_server(fixture, 0);
    fixture->route_timeouts = &(conf_route_timeouts_t){MINUTE, CONF_UNSET, CONF_UNSET, CONF_UNSET};
    caller_t *patient = origin_fixture_get(fixture);
    fixture->route_timeouts = &(conf_route_timeouts_t){SECOND, CONF_UNSET, CONF_UNSET, CONF_UNSET};
    assert_times_out_after(fixture, origin_fixture_get(fixture), SECOND);
    assert_true(origin_fixture_report(fixture, 0).healthy);
    assert_times_out_after(fixture, patient, MINUTE - SECOND);
}

static void impatient_route_does_not_have_a_server_marked_down(void **state)
{
    origin_fixture_t *fixture = *state;
    fixture->route_timeouts = &(conf_route_timeouts_t){CONF_UNSET, SECOND, CONF_UNSET, CONF_UNSET};
    for (int i = 0; i < 6; i++) {
        caller_t *caller = origin_fixture_get(fixture);
        peer_take_request(fixture, 0);
        assert_times_out_after(fixture, caller, SECOND);
    }
    assert_true(origin_fixture_report(fixture, 0).healthy);
}

static void server_that_never_accepts_is_passed_over(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_add_server(fixture);
    origin_fixture_clog_server(fixture, 0);
    caller_t *caller = origin_fixture_submit(fixture, "POST", "body");
    origin_fixture_advance(fixture, CONNECT_TIMEOUT);
    answer_at(fixture, fixture->listeners[1], caller);
    assert_goes_to(fixture, 1);
}

static void dead_server_is_found_out_even_if_every_client_gives_up_first(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_clog_server(fixture, 0);
    for (int i = 0; i < 4; i++) {
        caller_t *caller = origin_fixture_get(fixture);
        origin_fixture_advance(fixture, CONNECT_TIMEOUT / 4);
        caller_cancel(caller);
    }
    assert_false(origin_fixture_report(fixture, 0).healthy);
}

static void connection_that_outlives_its_call_serves_the_next(void **state)
{
    origin_fixture_t *fixture = *state;
    caller_t *caller = origin_fixture_get(fixture);
    loop_turn(fixture->loop);
    caller_cancel(caller);
    origin_fixture_settle(fixture);
    assert_int_equal(origin_fixture_report(fixture, 0).connections_opened, 1);
    assert_goes_to(fixture, 0);
}

static void server_that_accepts_and_closes_is_passed_over_and_then_marked_down(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_add_server(fixture);
    for (int i = 0; i < 3; i++) {
        caller_t *caller = origin_fixture_get(fixture);
        assert_true(origin_fixture_report(fixture, 0).healthy);
        peer_close(fixture, peer_take_request(fixture, 0));
        answer_at(fixture, fixture->listeners[1], caller);
    }
    assert_false(origin_fixture_report(fixture, 0).healthy);
    assert_goes_to(fixture, 1);
}

static void server_that_dies_with_its_listener_last_costs_no_safe_request(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_add_server(fixture);
    caller_t *caller = origin_fixture_get(fixture);
    int kept = peer_take_request(fixture, 0);
    peer_send(fixture, kept, "HTTP/1.1 204 No Content\r\n\r\n");
    assert_response(fixture, caller, 204, "");
    assert_goes_to(fixture, 1);

    caller = origin_fixture_get(fixture);
    peer_read_head(fixture, kept);
    peer_close(fixture, kept);
    peer_reset(fixture, peer_take_request(fixture, 0));
    answer_at(fixture, fixture->listeners[1], caller);
}

static void running_out_of_descriptors_is_not_the_servers_fault(void **state)
{
    origin_fixture_t *fixture = *state;
    caller_t *caller = origin_fixture_get(fixture);
    struct rlimit usual;
    getrlimit(RLIMIT_NOFILE, &usual);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max});
    origin_fixture_settle(fixture);
    setrlimit(RLIMIT_NOFILE, &usual);

    assert_failure(fixture, caller, ORIGIN_UNREACHABLE);
    assert_true(origin_fixture_report(fixture, 0).healthy);
    assert_int_equal(origin_fixture_report(fixture, 0).failures, 0);
}

static void start_checks(origin_fixture_t *fixture)
{
    fixture->origin.health = (conf_health_t){"/healthz", 2 * SECOND};
    origin_fixture_open(fixture);
    fixture->monitor = origin_monitor_start(fixture->origins, fixture->loop);
}

static void answer_check(origin_fixture_t *fixture, size_t server, const char *response)
{
    int peer = peer_accept(fixture, fixture->listeners[server]);
    slice_t start =
        arena_printf(&fixture->arena, "GET /healthz HTTP/1.1\r\nHost: 127.0.0.1:%u\r\n", fixture->servers[server].port);
    assert_true(slice_starts_with(peer_read_head(fixture, peer), start));
    peer_send(fixture, peer, response);
    peer_await_close(fixture, peer);
}

static void server_is_avoided_while_it_fails_its_checks(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_add_server(fixture);
    start_checks(fixture);
    answer_check(fixture, 0, EMPTY("503 Service Unavailable"));
    answer_check(fixture, 1, "HTTP/1.1 204 No Content\r\n\r\n");
    assert_goes_to(fixture, 1);
    assert_goes_to(fixture, 1);
    assert_int_equal(origin_fixture_report(fixture, 0).requests, 0);

    origin_fixture_advance(fixture, 2 * SECOND);
    answer_check(fixture, 0, EMPTY("302 Found"));
    answer_check(fixture, 1, EMPTY("404 Not Found"));
    assert_goes_to(fixture, 0);
    assert_goes_to(fixture, 0);
}

static void check_that_hangs_fails_and_takes_a_lone_server_down(void **state)
{
    origin_fixture_t *fixture = *state;
    start_checks(fixture);
    int peer = peer_take_request(fixture, 0);
    origin_fixture_advance(fixture, 2 * SECOND);
    peer_await_close(fixture, peer);
    assert_failure(fixture, origin_fixture_get(fixture), ORIGIN_DOWN);
    assert_false(origin_fixture_report(fixture, 0).healthy);
}

static void check_with_an_endless_body_is_judged_by_its_status(void **state)
{
    origin_fixture_t *fixture = *state;
    start_checks(fixture);
    peer_send(fixture, peer_take_request(fixture, 0), "HTTP/1.1 200 OK\r\n\r\nand so on");
    origin_fixture_advance(fixture, 2 * SECOND);
    assert_true(origin_fixture_report(fixture, 0).healthy);
}

static void name_server(origin_fixture_t *fixture, const char *addresses)
{
    fixture->servers[0].host = "app.test";
    origin_fixture_name_addresses = addresses;
    origin_fixture_open(fixture);
}

static void resolve_after(origin_fixture_t *fixture, nanos_t delay, const char *addresses)
{
    origin_fixture_advance(fixture, delay - MILLISECOND);
    assert_false(origins_need_resolving(fixture->origins, origin_fixture_now));
    origin_fixture_advance(fixture, MILLISECOND);
    assert_true(origins_need_resolving(fixture->origins, origin_fixture_now));
    origin_fixture_name_addresses = addresses;
    origins_resolve(fixture->origins, origin_fixture_now);
}

static void each_address_is_tried_within_the_timeout_and_the_one_that_worked_is_kept(void **state)
{
    origin_fixture_t *fixture = *state;
    int listener = origin_fixture_listen_also(fixture, "127.0.0.3");
    origin_fixture_clog_server(fixture, 0);
    name_server(fixture, "127.0.0.2 127.0.0.1 127.0.0.3");
    caller_t *caller = origin_fixture_submit(fixture, "POST", "body");
    origin_fixture_advance(fixture, CONNECT_TIMEOUT / 2);
    answer_at(fixture, listener, caller);

    resolve_after(fixture, 10 * SECOND - CONNECT_TIMEOUT / 2, "127.0.0.1 127.0.0.3");
    answer_at(fixture, listener, origin_fixture_get(fixture));
}

static void name_that_moves_is_followed_even_while_the_old_address_answers(void **state)
{
    origin_fixture_t *fixture = *state;
    int listener = origin_fixture_listen_also(fixture, "127.0.0.2");
    name_server(fixture, "127.0.0.1");
    caller_t *caller = origin_fixture_get(fixture);
    int old = peer_take_request(fixture, 0);
    peer_send(fixture, old, "HTTP/1.1 204 No Content\r\n\r\n");
    assert_response(fixture, caller, 204, "");

    resolve_after(fixture, 10 * SECOND, "127.0.0.2");
    answer_at(fixture, listener, origin_fixture_get(fixture));
    peer_await_close(fixture, old);
}

static void failures_have_a_name_resolved_sooner_and_a_lost_name_keeps_its_address(void **state)
{
    origin_fixture_t *fixture = *state;
    name_server(fixture, "");
    assert_failure(fixture, origin_fixture_get(fixture), ORIGIN_UNREACHABLE);
    resolve_after(fixture, SECOND, "127.0.0.2");
    assert_failure(fixture, origin_fixture_get(fixture), ORIGIN_DOWN);
    resolve_after(fixture, SECOND, "127.0.0.1");
    resolve_after(fixture, 10 * SECOND, "");
    assert_goes_to(fixture, 0);
}

static void fixed_address_is_never_resolved(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_stop_server(fixture, 0);
    assert_failure(fixture, origin_fixture_get(fixture), ORIGIN_UNREACHABLE);
    assert_false(origins_need_resolving(fixture->origins, origin_fixture_now + DAY));
}

static void reload_keeps_health_counters_and_addresses(void **state)
{
    origin_fixture_t *fixture = *state;
    origin_fixture_add_server(fixture);
    origin_fixture_stop_server(fixture, 1);
    name_server(fixture, "127.0.0.1");
    assert_goes_to(fixture, 0);
    assert_goes_to(fixture, 0);

    conf_error_t error;
    origins_t *previous = fixture->origins;
    origin_fixture_name_addresses = "";
    fixture->origins = origins_create(&fixture->conf, previous, &error);
    origin_client_destroy(fixture->client);
    fixture->client = NULL;
    origins_release(previous);
    assert_goes_to(fixture, 0);
    assert_int_equal(origin_fixture_report(fixture, 0).requests, 3);
    assert_false(origin_fixture_report(fixture, 1).healthy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ORIGIN_FIXTURE_TEST(ties_rotate_and_the_least_busy_server_wins),
        ORIGIN_FIXTURE_TEST(dead_server_costs_no_request_and_is_used_again_when_it_returns),
        ORIGIN_FIXTURE_TEST(lone_server_is_used_the_moment_it_returns),
        ORIGIN_FIXTURE_TEST(connecting_times_out),
        ORIGIN_FIXTURE_TEST(server_known_not_to_accept_is_waited_for_only_briefly),
        ORIGIN_FIXTURE_TEST(route_may_wait_longer_or_less_for_a_connection),
        ORIGIN_FIXTURE_TEST(impatient_route_does_not_have_a_server_marked_down),
        ORIGIN_FIXTURE_TEST(server_that_never_accepts_is_passed_over),
        ORIGIN_FIXTURE_TEST(dead_server_is_found_out_even_if_every_client_gives_up_first),
        ORIGIN_FIXTURE_TEST(connection_that_outlives_its_call_serves_the_next),
        ORIGIN_FIXTURE_TEST(server_that_accepts_and_closes_is_passed_over_and_then_marked_down),
        ORIGIN_FIXTURE_TEST(server_that_dies_with_its_listener_last_costs_no_safe_request),
        ORIGIN_FIXTURE_TEST(running_out_of_descriptors_is_not_the_servers_fault),
        ORIGIN_FIXTURE_TEST(server_is_avoided_while_it_fails_its_checks),
        ORIGIN_FIXTURE_TEST(check_that_hangs_fails_and_takes_a_lone_server_down),
        ORIGIN_FIXTURE_TEST(check_with_an_endless_body_is_judged_by_its_status),
        ORIGIN_FIXTURE_TEST(each_address_is_tried_within_the_timeout_and_the_one_that_worked_is_kept),
        ORIGIN_FIXTURE_TEST(name_that_moves_is_followed_even_while_the_old_address_answers),
        ORIGIN_FIXTURE_TEST(failures_have_a_name_resolved_sooner_and_a_lost_name_keeps_its_address),
        ORIGIN_FIXTURE_TEST(fixed_address_is_never_resolved),
        ORIGIN_FIXTURE_TEST(reload_keeps_health_counters_and_addresses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
