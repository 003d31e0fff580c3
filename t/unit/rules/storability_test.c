#include "proxy/base/memory.h"
#include "proxy/rules/storability.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

#define FRESH "Cache-Control: max-age=60\n"
#define DATED "Date: " NOW_TEXT "\n"
#define MODIFIED DATED "Last-Modified: " HOUR_AGO_TEXT "\n"
#define TAGGED "ETag: \"1\"\n"

static exchange_facts_t facts_of(const request_head_t *request, unsigned status, const char *response,
                                 const conf_route_t *route)
{
    return (exchange_facts_t){.request = request,
                              .response = heads_response(status, response),
                              .route = route,
                              .authorised = fields_has(&request->fields, FIELD_AUTHORIZATION),
                              .received_wall = NOW_WALL};
}

static storability_t judge_exchange(const request_head_t *request, unsigned status, const char *response,
                                    const conf_route_t *route)
{
    exchange_facts_t facts = facts_of(request, status, response, route);
    return rules_storability(&facts, heads_arena());
}

static storability_t judge_on(const conf_route_t *route, unsigned status, const char *response)
{
    return judge_exchange(heads_get(""), status, response, route);
}

static storability_t judge_for(const char *request, const char *response)
{
    return judge_exchange(heads_get(request), 200, response, heads_route());
}

static storability_t judge(const char *response)
{
    return judge_for("", response);
}

static storability_t judge_status(unsigned status, const char *response)
{
    return judge_on(heads_route(), status, response);
}

/* In seconds, or the reason's negative. */
static int64_t outcome(storability_t storability)
{
    return storability.miss_reason == MISS_NONE ? storability.freshness.lifetime / SECOND
                                                : -(int64_t)storability.miss_reason;
}

#define assert_lives(storability, seconds) assert_int_equal(outcome(storability), seconds)
#define assert_miss_reason(storability, reason) assert_int_equal((storability).miss_reason, MISS_##reason)

static void lifetimes_have_an_order_of_precedence(void **state)
{
    (void)state;
#define EXPIRES DATED "Expires: " HOUR_AHEAD_TEXT "\n"
    assert_lives(judge(EXPIRES), 3600);
    assert_lives(judge(EXPIRES FRESH), 60);
    assert_lives(judge(EXPIRES FRESH "Cache-Control: s-maxage=5"), 5);
    assert_lives(judge("Cache-Control: s-maxage=5\nSurrogate-Control: max-age=7"), 7);
    assert_lives(judge("Surrogate-Control: max-age=7\nCDN-Cache-Control: max-age=9"), 9);
}

static void directives_are_read_by_their_grammar(void **state)
{
    (void)state;
    assert_lives(judge("Cache-Control: foo, MaX-aGe=003600"), 3600);
    assert_lives(judge("Cache-Control: max-age=\"30\""), 30);
    assert_lives(judge("Cache-Control: x=\"no-store, max-age=9\", max-age=30"), 30);
    assert_lives(judge("Cache-Control: max-age=30, max-age=90"), 30);
    assert_lives(judge("Cache-Control: max-age=99999999999999999999999"), INT64_C(1) << 31);
    assert_lives(judge(MODIFIED "Cache-Control: max-age=-1"), 0);
    assert_lives(judge(MODIFIED "Cache-Control: max-age='30'"), 0);
    assert_lives(judge(MODIFIED "Cache-Control: max-age =30"), 0);
}

static void a_slip_in_the_syntax_does_not_publish_a_private_response(void **state)
{
    (void)state;
    assert_miss_reason(judge(FRESH "Cache-Control: public; private"), PRIVATE);
    assert_miss_reason(judge(FRESH "Cache-Control: no-cache no-store"), NO_STORE);
    assert_miss_reason(judge(FRESH "Cache-Control: x=\"open, private"), PRIVATE);
    assert_miss_reason(judge(FRESH "Cache-Control: private=\"Set-Cookie\""), PRIVATE);
}

static void an_invalid_expires_is_in_the_past(void **state)
{
    (void)state;
    assert_lives(judge(MODIFIED "Expires: 0"), 0);
    assert_lives(judge(MODIFIED "Expires: " HOUR_AHEAD_TEXT "\nExpires: " HOUR_AHEAD_TEXT), 0);
    assert_lives(judge("Date: soon\nExpires: " HOUR_AHEAD_TEXT), 3600);
    assert_lives(judge(DATED "Expires: Fri, 31 Dec 9999 23:59:59 GMT"), INT64_C(1) << 31);
}

static void cdn_cache_control_replaces_the_rest_only_when_valid(void **state)
{
    (void)state;
    assert_lives(judge("Cache-Control: no-store\nCDN-Cache-Control: x=(a b);c, max-age=1, max-age=9"), 9);
    assert_miss_reason(judge(FRESH "CDN-Cache-Control: private"), PRIVATE);
    assert_miss_reason(judge(FRESH "Expires: " HOUR_AHEAD_TEXT "\nCDN-Cache-Control: other"), NO_LIFETIME);
    assert_lives(judge("CDN-Cache-Control: no-store=?0\nCDN-Cache-Control: max-age=9"), 9);
    assert_lives(judge(FRESH "CDN-Cache-Control: max-age=9, &&"), 60);
    assert_lives(judge(FRESH "CDN-Cache-Control: max-age=9,"), 60);
    assert_lives(judge(FRESH "CDN-Cache-Control: max-age=\"9\""), 60);
    assert_lives(judge(FRESH "CDN-Cache-Control: max-age=9.0"), 60);
    assert_lives(judge(FRESH "CDN-Cache-Control: Max-Age=9"), 60);
    assert_lives(judge(FRESH "CDN-Cache-Control:"), 60);
    assert_miss_reason(judge(MODIFIED "Cache-Control: private\nCDN-Cache-Control: stale-if-error=9"), PRIVATE);
}

static void surrogate_control_counts_when_it_speaks_to_this_cache(void **state)
{
    (void)state;
    assert_lives(judge("Cache-Control: no-store\nSurrogate-Control: no-store, max-age=9;crema"), 9);
    assert_lives(judge(FRESH "Surrogate-Control: max-age=9;other"), 60);
    assert_miss_reason(judge(FRESH "Surrogate-Control: no-store"), NO_STORE);
    assert_miss_reason(judge(MODIFIED "Cache-Control: private\nSurrogate-Control: content=\"ESI/1.0\""), PRIVATE);
    storability_t extended = judge("Surrogate-Control: max-age=9+30");
    assert_lives(extended, 9);
    assert_int_equal(extended.freshness.stale_while_revalidate, 30 * SECOND);
}

static void age_is_the_first_member_if_that_is_a_number(void **state)
{
    (void)state;
    assert_int_equal(judge(FRESH "Age: 50").initial_age, 50 * SECOND);
    assert_int_equal(judge(FRESH "Age: 5, 9\nAge: 7").initial_age, 5 * SECOND);
    assert_int_equal(judge(FRESH "Age: abc").initial_age, 0);
    assert_int_equal(judge(FRESH "Age: -7").initial_age, 0);
    assert_int_equal(judge(FRESH "Age: 7.0").initial_age, 0);
    assert_miss_reason(judge("Cache-Control: max-age=99999999999, must-revalidate\nAge: 99999999999"),
                       STALE_ON_ARRIVAL);
    assert_int_equal(judge(FRESH "Age: 5\nDate: " HOUR_AGO_TEXT).initial_age, HOUR);
    assert_int_equal(judge(FRESH "Date: " HOUR_AHEAD_TEXT).initial_age, 0);
}

static void a_second_that_ticks_in_transit_adds_no_age(void **state)
{
    (void)state;
    exchange_facts_t facts = facts_of(heads_get(""), 200, DATED "Cache-Control: max-age=1", heads_route());
    facts.received_wall = NOW_WALL + 1010 * MILLISECOND;
    facts.delay = 20 * MILLISECOND;
    assert_int_equal(rules_storability(&facts, heads_arena()).initial_age, 20 * MILLISECOND);
}

static void the_heuristic_is_a_tenth_and_only_for_anonymous_requests(void **state)
{
    (void)state;
    assert_lives(judge(MODIFIED), 360);
    assert_lives(judge(DATED "Last-Modified: Sat, 01 Jan 2000 00:00:00 GMT"), 86400);
    assert_lives(judge(MODIFIED "Pragma: no-cache"), 0);
    assert_lives(judge_status(404, MODIFIED), 360);
    assert_miss_reason(judge_status(403, MODIFIED), NO_LIFETIME);
    assert_lives(judge_status(599, MODIFIED "Cache-Control: public"), 360);
    assert_miss_reason(judge_for("Cookie: a=b", MODIFIED), COOKIE);
    assert_miss_reason(judge_for("Authorization: a", MODIFIED "Cache-Control: public"), AUTHORIZATION);
    assert_miss_reason(judge(DATED), NO_LIFETIME);
}

static void any_final_status_is_stored_unless_it_answers_one_request(void **state)
{
    (void)state;
    assert_lives(judge_status(299, FRESH), 60);
    assert_lives(judge_status(503, FRESH), 60);
    assert_miss_reason(judge_status(206, FRESH), PARTIAL);
    assert_miss_reason(judge_status(304, FRESH), STATUS);
    assert_miss_reason(judge_status(416, FRESH), STATUS);
    assert_miss_reason(judge_status(431, FRESH), STATUS);
    assert_lives(judge(FRESH "Cache-Control: no-store, must-understand"), 60);
    assert_miss_reason(judge_status(599, FRESH "Cache-Control: must-understand"), NO_STORE);
}

static void what_cannot_be_shared_is_not_stored(void **state)
{
    (void)state;
    assert_miss_reason(judge(FRESH "Vary: a\nVary: , *"), VARY);
    assert_miss_reason(judge(FRESH "Content-Type: Text/Event-Stream ; charset=utf-8"), EVENT_STREAM);
    assert_miss_reason(judge_for("Cache-Control: no-store", FRESH), REQUEST_NO_STORE);
    assert_miss_reason(judge_for("Authorization: a", FRESH), AUTHORIZATION);
    assert_lives(judge_for("Authorization: a", FRESH "Cache-Control: public"), 60);
    assert_lives(judge_for("Authorization: a", FRESH "Cache-Control: must-revalidate"), 60);
    assert_lives(judge_for("Authorization: a", "Cache-Control: s-maxage=60"), 60);
}

static void set_cookie_is_up_to_the_route(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    assert_miss_reason(judge_on(route, 200, FRESH "Set-Cookie: a=b\nCache-Control: public"), SET_COOKIE);
    route->set_cookie = CONF_SET_COOKIE_STRIP;
    assert_lives(judge_on(route, 200, FRESH "Set-Cookie: a=b"), 60);
}

static void a_default_ttl_fills_in_for_successes(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    route->ttl.fallback = 10 * SECOND;
    assert_lives(judge_on(route, 200, MODIFIED), 10);
    assert_lives(judge_exchange(heads_get("Cookie: a=b"), 200, "", route), 10);
    assert_lives(judge_on(route, 200, FRESH), 60);
    assert_miss_reason(judge_on(route, 200, "Cache-Control: no-cache"), STALE_ON_ARRIVAL);
    assert_miss_reason(judge_on(route, 302, ""), NO_LIFETIME);
    assert_miss_reason(judge_on(route, 404, ""), NO_LIFETIME);
    assert_miss_reason(judge_on(route, 500, ""), NO_LIFETIME);
}

static void an_override_changes_the_lifetime_but_not_privacy(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    route->ttl.override = 10 * SECOND;
    assert_lives(judge_on(route, 200, FRESH), 10);
    assert_lives(judge_on(route, 200, "Cache-Control: no-cache"), 10);
    assert_lives(judge_on(route, 200, "Age: 100"), 110);
    assert_lives(judge_on(route, 404, FRESH), 60);
    assert_miss_reason(judge_on(route, 503, ""), NO_LIFETIME);
    assert_miss_reason(judge_on(route, 200, "Cache-Control: private"), PRIVATE);
    assert_miss_reason(judge_on(route, 200, "Cache-Control: no-store"), NO_STORE);
    assert_miss_reason(judge_exchange(heads_get("Authorization: a"), 200, "", route), AUTHORIZATION);
}

static void max_ttl_shortens_a_lifetime_from_any_source(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    route->ttl.max = 30 * SECOND;
    static const char *const longer[] = {FRESH,
                                         EXPIRES,
                                         MODIFIED,
                                         "Cache-Control: s-maxage=31536000",
                                         "Surrogate-Control: max-age=99",
                                         "CDN-Cache-Control: max-age=99"};
    for (size_t i = 0; i < COUNT_OF(longer); i++)
        assert_lives(judge_on(route, 200, longer[i]), 30);
    assert_lives(judge_on(route, 404, FRESH), 30);
    assert_lives(judge_on(route, 200, "Cache-Control: max-age=5"), 5);
    assert_lives(judge_on(route, 200, "Cache-Control: max-age=600\nAge: 100"), 130);
    assert_lives(judge_on(route, 200, TAGGED "Cache-Control: no-cache"), 0);
    assert_miss_reason(judge_on(route, 200, ""), NO_LIFETIME);
    assert_miss_reason(judge_on(route, 200, "Cache-Control: max-age=0, must-revalidate"), STALE_ON_ARRIVAL);
    assert_miss_reason(judge_exchange(heads_get("Cookie: a=1"), 200, MODIFIED, route), COOKIE);

    route->ttl.fallback = HOUR;
    assert_lives(judge_on(route, 200, ""), 30);
    route->ttl.override = HOUR;
    assert_lives(judge_on(route, 200, "Cache-Control: max-age=5"), 30);
}

static void max_ttl_bounds_refreshing_but_not_cover_for_errors(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    route->ttl.max = 30 * SECOND;
    const char *for_a_year = "Cache-Control: s-maxage=60, stale-while-revalidate=31535940";
    assert_int_equal(judge_on(route, 200, for_a_year).freshness.stale_while_revalidate, 30 * SECOND);
    route->stale_while_revalidate = HOUR;
    assert_int_equal(judge_on(route, 200, FRESH).freshness.stale_while_revalidate, HOUR);

    assert_int_equal(judge_on(route, 200, "Cache-Control: s-maxage=9999").freshness.stale_if_error, 5 * MINUTE);
    assert_int_equal(judge_on(route, 200, "Cache-Control: s-maxage=40").freshness.stale_if_error, 10 * SECOND);
    assert_int_equal(judge_on(route, 200, "Cache-Control: s-maxage=99, must-revalidate").freshness.stale_if_error, 0);
}

static void status_ttl_fills_in_for_its_statuses(void **state)
{
    (void)state;
    static const conf_status_ttl_t lifetimes[] = {{200, HOUR},   {301, 0},      {302, SECOND}, {403, MINUTE},
                                                  {404, MINUTE}, {429, MINUTE}, {503, SECOND}};
    conf_route_t *route = heads_route();
    route->ttl = (conf_ttl_t){5 * MINUTE, CONF_UNSET, CONF_UNSET, {lifetimes, COUNT_OF(lifetimes)}};
    assert_lives(judge_on(route, 200, ""), 3600);
    assert_lives(judge_on(route, 302, ""), 1);
    assert_lives(judge_on(route, 404, MODIFIED), 60);
    assert_lives(judge_on(route, 404, "Cache-Control: max-age=5"), 5);
    assert_lives(judge_on(route, 404, TAGGED "Cache-Control: no-cache"), 0);
    assert_lives(judge_on(route, 503, ""), 1);
    assert_int_equal(judge_on(route, 503, "").freshness.stale_if_error, 0);
    assert_miss_reason(judge_on(route, 301, MODIFIED), NO_LIFETIME);
    assert_miss_reason(judge_on(route, 410, ""), NO_LIFETIME);
    assert_miss_reason(judge_on(route, 429, ""), STATUS);
    assert_miss_reason(judge_on(route, 404, "Cache-Control: private"), PRIVATE);
    assert_miss_reason(judge_on(route, 404, "Set-Cookie: a=1"), SET_COOKIE);

    assert_lives(judge_exchange(heads_get("Cookie: a=1"), 404, "", route), 60);
    assert_miss_reason(judge_exchange(heads_get("Cookie: a=1"), 403, "", route), STATUS);
    assert_miss_reason(judge_exchange(heads_get("Cookie: a=1"), 503, "", route), STATUS);
    assert_miss_reason(judge_exchange(heads_get("Authorization: Basic YQ=="), 404, "", route), AUTHORIZATION);
}

static void a_post_is_not_stored_if_the_origin_saw_more_than_of_a_get(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    route->cookies = (conf_cookies_t){.has_keep = true, .keep = STRINGS("lang")};
    route->key.sort_query = true;
#define NAMES(target) FRESH "Content-Location: " target
    assert_lives(judge_exchange(heads_request("POST", "/?a&b", "Cookie: lang=de"), 200, NAMES("/?a&b"), route), 60);
    assert_miss_reason(judge_exchange(heads_request("POST", "/?b&a", ""), 200, NAMES("/?b&a"), route), METHOD);
    assert_miss_reason(judge_exchange(heads_request("POST", "/", "Cookie: id=1"), 200, NAMES("/"), route), METHOD);
}

static void a_post_is_stored_only_if_it_names_its_own_url(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    route->bypass.cookies = STRINGS("session");
    request_head_t *post = heads_request("POST", "/a/b", "");
    assert_lives(judge_exchange(post, 200, FRESH "Content-Location: b", route), 60);
    assert_miss_reason(judge_exchange(post, 200, FRESH, route), METHOD);
    assert_miss_reason(judge_exchange(post, 200, MODIFIED "Content-Location: b", route), METHOD);
    assert_miss_reason(judge_exchange(post, 200, FRESH "Content-Location: //other.test/a/b", route), METHOD);
    assert_miss_reason(judge_exchange(heads_request("PUT", "/b", ""), 200, FRESH "Content-Location: b", route), METHOD);
    post = heads_request("POST", "/b", "Cookie: session=1");
    assert_miss_reason(judge_exchange(post, 200, FRESH "Content-Location: b", route), METHOD);
}

static void stale_windows_come_from_the_response_and_then_the_route(void **state)
{
    (void)state;
    assert_int_equal(judge(FRESH).freshness.stale_if_error, 5 * MINUTE);
    assert_int_equal(judge(FRESH "Cache-Control: stale-if-error=0").freshness.stale_if_error, 0);
    assert_int_equal(judge_status(404, FRESH).freshness.stale_if_error, 0);
    assert_int_equal(judge("Cache-Control: s-maxage=9").freshness.stale_if_error, 0);
    assert_int_equal(judge("Cache-Control: s-maxage=9, stale-if-error=7").freshness.stale_if_error, 7 * SECOND);
    assert_int_equal(judge(FRESH "Cache-Control: must-revalidate, stale-if-error=7").freshness.stale_if_error, 0);
    assert_int_equal(judge(FRESH "Cache-Control: proxy-revalidate").freshness.stale_if_error, 0);
    assert_int_equal(judge(FRESH TAGGED "Cache-Control: no-cache").freshness.stale_if_error, 0);
}

static void page_that_was_never_fresh_is_not_served_to_another_user_on_error(void **state)
{
    (void)state;
    assert_int_equal(judge(TAGGED).freshness.stale_if_error, 0);
    assert_int_equal(judge_for("Cookie: a=b", TAGGED "Cache-Control: max-age=0").freshness.stale_if_error, 0);
    assert_miss_reason(judge_for("Cookie: a=b", "Cache-Control: max-age=0"), STALE_ON_ARRIVAL);
    assert_miss_reason(judge_for("Cookie: a=b", MODIFIED "Cache-Control: no-cache"), STALE_ON_ARRIVAL);
    assert_lives(judge_for("Cookie: a=b", TAGGED "Cache-Control: no-cache"), 0);
}

static use_t use_at(const char *response, int64_t age, const char *request, const conf_route_t *route)
{
    storability_t storability = judge(response);
    assert_miss_reason(storability, NONE);
    request_head_t *head = heads_get(request);
    return rules_use(&storability.freshness, age * SECOND, head, route, fields_has(&head->fields, FIELD_AUTHORIZATION));
}

static void an_entry_is_fresh_then_refreshed_then_validated(void **state)
{
    (void)state;
    const char *response = FRESH "Cache-Control: stale-while-revalidate=10";
    assert_int_equal(use_at(response, 59, "", heads_route()), USE_FRESH);
    assert_int_equal(use_at(response, 60, "", heads_route()), USE_STALE_WHILE_REVALIDATE);
    assert_int_equal(use_at(response, 70, "", heads_route()), USE_VALIDATE);
    assert_int_equal(use_at(FRESH TAGGED "Cache-Control: no-cache", 0, "", heads_route()), USE_VALIDATE);
}

static void credentials_narrow_what_may_be_used(void **state)
{
    (void)state;
    assert_int_equal(use_at(FRESH, 0, "Authorization: a", heads_route()), USE_NEVER);
    assert_int_equal(use_at(FRESH "Cache-Control: public", 0, "Authorization: a", heads_route()), USE_FRESH);
    assert_int_equal(use_at(FRESH, 0, "Cookie: a=b", heads_route()), USE_FRESH);
    assert_int_equal(use_at(MODIFIED, 0, "Cookie: a=b", heads_route()), USE_NEVER);
}

static void a_clients_directives_count_only_where_the_route_says(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    assert_int_equal(use_at(FRESH, 30, "Cache-Control: no-cache\nPragma: no-cache", route), USE_FRESH);
    route->client_cache_control = true;
    assert_int_equal(use_at(FRESH, 30, "Cache-Control: no-cache", route), USE_VALIDATE);
    assert_int_equal(use_at(FRESH, 30, "Pragma: no-cache", route), USE_VALIDATE);
    assert_int_equal(use_at(FRESH, 30, "Pragma: no-cache\nCache-Control: max-age=40", route), USE_FRESH);
    assert_int_equal(use_at(FRESH, 0, "Cache-Control: max-age=0", route), USE_VALIDATE);
    assert_int_equal(use_at(FRESH, 30, "Cache-Control: min-fresh=40", route), USE_VALIDATE);
    assert_int_equal(use_at(FRESH, 90, "Cache-Control: max-stale", route), USE_STALE_WHILE_REVALIDATE);
    assert_int_equal(use_at(FRESH, 90, "Cache-Control: max-stale=20", route), USE_VALIDATE);
    assert_int_equal(use_at(FRESH "Cache-Control: must-revalidate", 90, "Cache-Control: max-stale", route),
                     USE_VALIDATE);
    assert_true(rules_only_if_cached(heads_get("Cache-Control: max-age=1, only-if-cached")));
    assert_false(rules_only_if_cached(heads_get(FRESH)));
}

static void stale_if_error_and_keep_last_a_limited_time(void **state)
{
    (void)state;
    freshness_t plain = judge(FRESH).freshness, tagged = judge(FRESH TAGGED).freshness;
    assert_true(rules_usable_on_error(&plain, 359 * SECOND, heads_get(""), false));
    assert_false(rules_usable_on_error(&plain, 360 * SECOND, heads_get(""), false));
    assert_false(rules_usable_on_error(&plain, 0, heads_get(""), true));
    assert_true(rules_status_is_error(503));
    assert_false(rules_status_is_error(501));
    assert_int_equal(rules_useful_until(&plain, HOUR), 6 * MINUTE);
    assert_int_equal(rules_useful_until(&tagged, HOUR), 61 * MINUTE);
    assert_int_equal(rules_useful_until(&tagged, NEVER), MINUTE + FRESHNESS_MAX);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lifetimes_have_an_order_of_precedence),
        cmocka_unit_test(directives_are_read_by_their_grammar),
        cmocka_unit_test(a_slip_in_the_syntax_does_not_publish_a_private_response),
        cmocka_unit_test(an_invalid_expires_is_in_the_past),
        cmocka_unit_test(cdn_cache_control_replaces_the_rest_only_when_valid),
        cmocka_unit_test(surrogate_control_counts_when_it_speaks_to_this_cache),
        cmocka_unit_test(age_is_the_first_member_if_that_is_a_number),
        cmocka_unit_test(a_second_that_ticks_in_transit_adds_no_age),
        cmocka_unit_test(the_heuristic_is_a_tenth_and_only_for_anonymous_requests),
        cmocka_unit_test(any_final_status_is_stored_unless_it_answers_one_request),
        cmocka_unit_test(what_cannot_be_shared_is_not_stored),
        cmocka_unit_test(set_cookie_is_up_to_the_route),
        cmocka_unit_test(a_default_ttl_fills_in_for_successes),
        cmocka_unit_test(an_override_changes_the_lifetime_but_not_privacy),
        cmocka_unit_test(max_ttl_shortens_a_lifetime_from_any_source),
        cmocka_unit_test(max_ttl_bounds_refreshing_but_not_cover_for_errors),
        cmocka_unit_test(status_ttl_fills_in_for_its_statuses),
        cmocka_unit_test(a_post_is_not_stored_if_the_origin_saw_more_than_of_a_get),
        cmocka_unit_test(a_post_is_stored_only_if_it_names_its_own_url),
        cmocka_unit_test(stale_windows_come_from_the_response_and_then_the_route),
        cmocka_unit_test(page_that_was_never_fresh_is_not_served_to_another_user_on_error),
        cmocka_unit_test(an_entry_is_fresh_then_refreshed_then_validated),
        cmocka_unit_test(credentials_narrow_what_may_be_used),
        cmocka_unit_test(a_clients_directives_count_only_where_the_route_says),
        cmocka_unit_test(stale_if_error_and_keep_last_a_limited_time),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
