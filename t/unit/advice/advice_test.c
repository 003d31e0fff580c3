/* What advice says and, above all, when it keeps silent. t/e2e/advice/ follows each finding through. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/report/advice/apps.h"
#include "t/unit/advice/traffic.h"
#include "t/unit/rules/heads.h"

#define BY_COOKIE FRESH "Vary: Cookie\n"
#define NO_LIFETIME "Content-Type: text/html\n"
#define ROUTE(keys) "routes:\n  - " keys "\n"

#define FOUR_PAGES "path_regex: '^(?:/p/0|/p/1|/p/2|/p/3)$'\n"
#define assert_matches(code, condition) assert_non_null(strstr(only_advice(code)->yaml.data, condition))

static int visitor;

/* Each of these makes a plain case on four pages under /p/. */

static void tracked_by(const char *parameter)
{
    for (int i = 0; i < 40; i++)
        fetched(text("/p/%d?%s=%d", i % 4, parameter, visitor++));
}

static void with_cookie(const char *cookie)
{
    for (int i = 0; i < 40; i++)
        fetched(text("/p/%d", i % 4), text("Cookie: %s=%d\n", cookie, visitor++), BY_COOKIE);
}

static void answered_with(const char *response)
{
    for (int i = 0; i < 40; i++)
        fetched(text("/p/%d", i % 4), .response = response);
}

static void fill_the_window(void)
{
    for (int i = 0; i < WINDOW_SIZE; i++)
        fetched(text("/other/%d", i));
}

static void share_counts_hits_and_leaves_out_first_fetches(void **state)
{
    (void)state;
    tracked_by("zq");
    traffic_hits(60);
    const advice_t *advice = only_advice("query-parameter");
    assert_slice(advice->yaml, ROUTE("path: /p/\n    origin: app\n    key: {ignore_query: [zq]}"));
    assert_true(fabs(advice->share - 0.36) < 1e-9);
    assert_int_equal(advice->example_count, ADVICE_EXAMPLES);
    assert_false(advice->replaces_route);

    traffic_hits(2000);
    assert_no_advice();
}

static void a_few_requests_are_no_evidence(void **state)
{
    (void)state;
    for (int i = 0; i < 10; i++)
        fetched(text("/p?zq=%d", i));
    for (int i = 0; i < 100; i++)
        fetched(text("/once/%d?id=%d", i, i));
    assert_no_advice();
}

static void a_difference_vetoes_for_good(void **state)
{
    (void)state;
    for (int id = 0; id < 3; id++)
        fetched(text("/item?id=%d", id), .body = text("%d", id));
    tracked_by("id");
    assert_no_advice();

    fill_the_window();
    traffic_wait(DAY);
    configure("[{origin: app, stale_if_error: 1m}]");
    for (int round = 0; round < 2; round++)
        tracked_by("id");
    assert_no_advice();
    for (int round = 0; round < 2; round++)
        tracked_by("zq");
    only_advice("query-parameter");
}

static void status_and_headers_differ_too(void **state)
{
    (void)state;
    fetched("/go?a=1", .status = 301, .response = FRESH "Location: /1\n");
    fetched("/go?a=2", .status = 301, .response = FRESH "Location: /2\n");
    fetched("/is?b=1");
    fetched("/is?b=2", .status = 404);
    fetched("/as?c=1", .response = FRESH "X-Plan: free\n");
    fetched("/as?c=2", .response = FRESH "X-Plan: paid\n");
    fetched("/at?d=1", .response = FRESH "X-Request-Id: 1\nETag: \"1\"\n");
    fetched("/at?d=2", .response = FRESH "X-Request-Id: 2\nETag: \"2\"\n");
    tracked_by("a");
    tracked_by("b");
    tracked_by("c");
    assert_no_advice();
    tracked_by("d");
    only_advice("query-parameter");
}

static void idle_names_are_told_from_one_that_matters(void **state)
{
    (void)state;
    for (int i = 0; i < 60; i++)
        fetched(text("/list?page=%d&src=%d&click=%d", i % 3, i % 7, i), .body = text("%d", i % 3));
    assert_yaml("query-parameter",
                ROUTE("path_regex: '^/list$'\n    origin: app\n    key: {ignore_query: [click, src]}"));
}

static void each_name_goes_only_as_far_as_its_own_evidence(void **state)
{
    (void)state;
    for (int i = 0; i < 60; i++)
        fetched(text("/page%d?zq=%d", i % 6, i));
    tracked_by("id");
    const advice_list_t *list = advise();
    assert_int_equal(list->count, 2);
    assert_slice(list->items[0].yaml, ROUTE("origin: app\n    key: {ignore_query: [zq]}"));
    assert_slice(list->items[1].yaml, ROUTE("path: /p/\n    origin: app\n    key: {ignore_query: [id]}"));
}

static void a_preset_keeps_the_parameters_that_it_ignores(void **state)
{
    (void)state;
    configure("[{origin: app, preset: wordpress}]");
    for (int i = 0; i < 60; i++)
        fetched(text("/page%d?zq=%d", i % 6, i));
    const advice_t *advice = only_advice("query-parameter");
    assert_true(advice->replaces_route);
    assert_non_null(strstr(advice->yaml.data, "- origin: app\n    preset: wordpress\n"));
    assert_non_null(strstr(advice->yaml.data, " utm_*, "));
    assert_non_null(strstr(advice->yaml.data, " zq]"));
}

static void a_difference_that_two_names_could_explain_vetoes_both(void **state)
{
    (void)state;
    for (int i = 0; i < 30; i++)
        fetched(text("/item?id=junk%d", i));
    fetched("/item?id=7&from=home", .body = "seven");
    fetched("/me", "Cookie: a=1; b=1\n", BY_COOKIE, "Ann");
    fetched("/me", "Cookie: a=2; b=2\n", BY_COOKIE, "Bo");
    with_cookie("a");
    with_cookie("b");
    assert_no_advice();
}

static void an_edit_vetoes_unless_it_is_shown_to_be_one(void **state)
{
    (void)state;
    fetched("/p/news", .body = "old");
    for (int i = 0; i < 20; i++)
        fetched(text("/p/news?zq=%d", i), .body = i < 10 ? "old" : "new");
    tracked_by("zq");
    assert_matches("query-parameter", FOUR_PAGES);
    fetched("/p/news", .body = "new");
    assert_matches("query-parameter", "path: /p/\n");

    fetched("/p/post?zq=1", .body = "old");
    traffic_wait(MINUTE);
    fetched("/p/post?zq=2", .body = "new",
            .response = FRESH "Date: " NOW_TEXT "\nLast-Modified: Thu, 01 Jan 2026 11:59:30 GMT\n");
    only_advice("query-parameter");

    traffic_wait(MINUTE);
    fetched("/p/post?zq=3", .body = "made just now",
            .response = FRESH "Date: " NOW_TEXT "\nLast-Modified: " NOW_TEXT "\n");
    assert_no_advice();
}

static void a_cookie_that_changes_one_page_stays(void **state)
{
    (void)state;
    with_cookie("m");
    only_advice("cookie");
    fetched("/account", "Cookie: m=ann\n", BY_COOKIE, "Ann");
    fetched("/account", "Cookie: m=bo\n", BY_COOKIE, "Bo");
    assert_no_advice();
}

static void what_may_have_been_an_edit_is_forgotten(void **state)
{
    (void)state;
    fetched("/p/post?zq=1", .body = "old");
    fetched("/p/post?zq=2", .body = "new");
    tracked_by("zq");
    assert_no_advice();

    fill_the_window();
    for (int round = 0; round < 2; round++)
        tracked_by("zq");
    assert_matches("query-parameter", FOUR_PAGES);
    traffic_wait(2 * HOUR);
    tracked_by("zq");
    assert_matches("query-parameter", "path: /p/\n");
}

static void a_search_page_keeps_its_visitors_names_only_there(void **state)
{
    (void)state;
    for (int i = 0; i < 5; i++)
        fetched(text("/find?q=%d&zq=%d", i, i), text("Cookie: m=%d\n", i), BY_COOKIE, text("%d", i));
    tracked_by("zq");
    with_cookie("m");
    const advice_list_t *list = advise();
    assert_int_equal(list->count, 2);
    for (size_t i = 0; i < list->count; i++)
        assert_non_null(strstr(list->items[i].yaml.data, "path: /p/\n"));
}

/* Each name is idle for guests or for junk, and another happens to tell the rest apart as well. */
static void a_name_is_not_let_off_for_going_with_another(void **state)
{
    (void)state;
    for (int i = 0; i < 40; i++) {
        const char *own = text("%d", i % 4), *head = FRESH "Vary: X-Viewer, User-Agent\n";
        fetched(text("/item?id=junk%d", i));
        fetched(text("/item?id=%s&slug=%s", own, own), .body = own);
        fetched("/home", text("X-Viewer: guest%d\nUser-Agent: common\n", i), head);
        fetched("/home", text("X-Viewer: %s\nUser-Agent: %s\n", own, own), head, own);
        fetched("/me", text("Cookie: m=guest%d%s\n", i, i % 2 ? "; n=guest" : ""), BY_COOKIE);
        fetched("/me", text("Cookie: m=%s; n=%s\n", own, own), BY_COOKIE, own);
    }
    assert_no_advice();
}

static void a_tracker_is_told_from_the_cookie_that_only_members_have(void **state)
{
    (void)state;
    with_cookie("_ga");
    for (int i = 0; i < 12; i++)
        fetched(text("/p/%d", i % 4), text("Cookie: _ga=u%d; m=u%d\n", i % 3, i % 3), BY_COOKIE, text("%d", i % 3));
    assert_yaml("cookie", ROUTE("path: /p/\n    origin: app\n    cookies: {remove: [_ga]}"));
}

static void a_cookie_that_goes_with_a_credential_stays_on_its_pages(void **state)
{
    (void)state;
    with_cookie("_ga");
    for (int i = 0; i < 15; i++) {
        const char *cookies = text("Cookie: _ga=u%d; m=u%d; csrftoken=u%d\n", i % 3, i % 3, i % 3);
        fetched(text("/p/%d", i % 4), cookies, BY_COOKIE);
        fetched("/p/me", cookies, "Cache-Control: private\n", text("%d", i % 3));
    }
    assert_yaml("cookie", ROUTE(FOUR_PAGES "    origin: app\n    cookies: {remove: [_ga]}"));
}

static void a_cookie_that_is_seen_to_be_read_takes_the_blame_elsewhere(void **state)
{
    (void)state;
    with_cookie("_ga");
    for (int i = 0; i < 3; i++) {
        fetched("/p/1", text("Cookie: _ga=u%d; m=u%d\n", i, i), BY_COOKIE, text("%d", i));
        fetched("/account", text("Cookie: _ga=u%d; m=u%d\n", i, i), BY_COOKIE, text("%d", i));
    }
    assert_yaml("cookie", ROUTE("path: /p/\n    origin: app\n    cookies: {remove: [_ga]}"));
}

static void a_page_with_one_visitor_may_be_their_own(void **state)
{
    (void)state;
    with_cookie("m");
    for (int i = 0; i < 2; i++)
        fetched("/p/a", "Cookie: m=ann\n", NO_LIFETIME);
    assert_matches("cookie", FOUR_PAGES);

    configure("[{name: second, origin: app}]");
    answered_with(FRESH "Set-Cookie: seen=1\n");
    fetched("/p/b", "Cookie: m=ann\n", FRESH "Set-Cookie: seen=1\n");
    assert_matches("set-cookie", FOUR_PAGES);

    configure("[{name: third, origin: app}]");
    for (int i = 0; i < 40; i++)
        fetched(text("/p/%d", i % 4), text("X-Viewer: %d\n", i), FRESH "Vary: X-Viewer\n");
    fetched("/p/c", "X-Viewer: ann\n", FRESH "Vary: X-Viewer\n");
    assert_matches("vary", FOUR_PAGES);
}

static void a_cookie_that_is_read_anywhere_is_not_stripped(void **state)
{
    (void)state;
    configure("[{path: /me, origin: app, bypass: {cookies: ['m*']}}, {origin: app}]");
    answered_with(FRESH "Set-Cookie: m=1\n");
    assert_no_advice();

    configure("[{path: /me, origin: app}, {origin: app}]");
    answered_with(FRESH "Set-Cookie: m=1\n");
    only_advice("set-cookie");
    fetched("/me", "Cookie: m=1\n", "Cache-Control: private\n");
    assert_no_advice();
}

static void a_parameter_that_sets_a_cookie_stays(void **state)
{
    (void)state;
    tracked_by("zq");
    for (int i = 0; i < 40; i++)
        fetched(text("/p/%d?partner=%d", i % 4, i % 5), .response = FRESH "Set-Cookie: from=1\n");
    assert_yaml("query-parameter", ROUTE("path: /p/\n    origin: app\n    key: {ignore_query: [zq]}"));
}

static void secrets_in_paths_are_not_shown(void **state)
{
    (void)state;
    for (int i = 0; i < 40; i++)
        fetched(text("/eyJhbGciOiJIUzI1NiJ9.e30.HUSH?zq=%d", i));
    assert_no_advice();
    for (int i = 0; i < 40; i++)
        fetched(text("/p/%d;jsessionid=HUSH?zq=%d", i % 2, i));
    const advice_t *advice = only_advice("query-parameter");
    assert_non_null(memmem(advice->examples[0].data, advice->examples[0].size, "=REDACTED?zq=", 13));
}

static void a_cookie_that_bars_a_guessed_lifetime_is_found(void **state)
{
    (void)state;
    for (int i = 0; i < 40; i++)
        fetched(text("/p/%d", i % 4), text("Cookie: _ga=%d\n", i), "Last-Modified: " HOUR_AGO_TEXT "\n");
    assert_yaml("cookie", ROUTE("path: /p/\n    origin: app\n    cookies: {remove: [_ga]}"));
}

static void a_private_page_keeps_its_cookies(void **state)
{
    (void)state;
    with_cookie("m");
    fetched("/p/me", "Cookie: m=ann\n", "Cache-Control: no-store\n");
    assert_matches("cookie", FOUR_PAGES);
}

static void credentials_and_the_origins_own_cookies_stay(void **state)
{
    (void)state;
    fetched("/welcome", .response = "Set-Cookie: m=1\n");
    with_cookie("m");
    tracked_by("access_token");
    for (int i = 0; i < 40; i++) {
        fetched(text("/file?expires=%d&sig=%d", i, i));
        fetched("/api", text("X-Api-Key: %d\n", i), FRESH "Vary: X-Api-Key\n");
        fetched("/mine", text("Authorization: Basic %d\n", i),
                "Cache-Control: public, max-age=60\nVary: Authorization\n");
    }
    assert_no_advice();
}

static void a_vary_header_goes_only_while_nothing_depends_on_it(void **state)
{
    (void)state;
    for (int i = 0; i < 40; i++)
        fetched(text("/p/%d", i % 4), text("User-Agent: %d\n", i), FRESH "Vary: Accept-Encoding, User-Agent\n");
    assert_yaml("vary", ROUTE("path: /p/\n    origin: app\n    ignore_vary: [User-Agent]"));
    fetched("/p/1", "User-Agent: Phone\n", FRESH "Vary: User-Agent\n", "small");
    assert_no_advice();
}

static void what_the_origin_forbids_gets_no_lifetime(void **state)
{
    (void)state;
    static const char *const heads[] = {"Cache-Control: private\n",
                                        "Cache-Control: no-store\n",
                                        "Cache-Control: no-cache\nETag: \"1\"\n",
                                        "Cache-Control: max-age=0\n",
                                        "Pragma: no-cache\n",
                                        "Vary: *\n",
                                        FRESH "Set-Cookie: csrftoken=1\n",
                                        FRESH "Set-Cookie: x=1; HttpOnly\n",
                                        "Set-Cookie: JSESSIONID=1\n"};
    for (size_t i = 0; i < sizeof heads / sizeof *heads; i++)
        for (int j = 0; j < 20; j++)
            fetched(text("/page%zu", i), .response = heads[i]);
    for (int i = 0; i < 20; i++) {
        fetched("/keyed", "X-Api-Key: 1\n", NO_LIFETIME);
        fetched("/basic", "Authorization: Basic 1\n", NO_LIFETIME);
        fetched("/member", "Cookie: session=1\n", NO_LIFETIME);
        fetched("/by-address", .response = NO_LIFETIME, .body = i == 7 ? "other" : "same");
        fetched("/form", .response = FRESH "Set-Cookie: f=1\n", .body = text("%d", i));
        fetched("/moved", .status = 302, .response = "Location: /login\n");
    }
    assert_no_advice();
}

static void a_lifetime_stays_clear_of_a_personal_page(void **state)
{
    (void)state;
    for (int i = 0; i < 120; i++)
        fetched(text("/s%d/%d", i % 6, i % 12), .response = NO_LIFETIME);
    assert_yaml("no-lifetime", ROUTE("origin: app\n    ttl: {default: 1m}\n    bypass: {cookies: ['*']}"));
    assert_true(only_advice("no-lifetime")->replaces_route);

    fetched("/s0/me", "X-Viewer: ann\n", NO_LIFETIME, "Ann");
    fetched("/s0/me", "X-Viewer: bo\n", NO_LIFETIME, "Bo");
    fill_the_window();
    for (int i = 0; i < 120; i++)
        fetched(text("/s%d/%d", i % 6, i % 12), .response = NO_LIFETIME);
    assert_yaml("no-lifetime", ROUTE("path_regex: '^(?:/s0/0|/s0/6|/s1/.*|/s2/.*|/s3/.*|/s4/.*|/s5/.*)$'\n"
                                     "    origin: app\n    ttl: {default: 1m}\n    bypass: {cookies: ['*']}"));
}

static void steps_that_need_each_other_come_together(void **state)
{
    (void)state;
    for (int i = 0; i < 40; i++)
        fetched(text("/p/%d", i % 4), text("Cookie: _ga=%d\n", i), "Set-Cookie: seen=1\n");
    assert_yaml("set-cookie", ROUTE("path: /p/\n    origin: app\n    set_cookie: strip\n    ttl: {default: 1m}\n"
                                    "    key: {cookies: ['*']}\n    cookies: {remove: [_ga]}"));
}

static void a_window_is_only_for_pages_that_allow_and_deserve_it(void **state)
{
    (void)state;
    for (int i = 0; i < 20; i++) {
        fetched("/ticker", .response = "Cache-Control: max-age=1\n", .body = text("%d", i));
        fetched("/strict", .response = "Cache-Control: max-age=1, must-revalidate\n");
        fetched("/own", .response = "Cache-Control: max-age=1, stale-while-revalidate=0\n");
        fetched("/purged", .response = "Cache-Control: max-age=30\n");
        fetched("/calm.html", .response = "Cache-Control: max-age=1\n");
        traffic_wait(2 * SECOND);
    }
    assert_yaml("short-lifetime",
                ROUTE("path_regex: '^/calm\\.html$'\n    origin: app\n    stale_while_revalidate: 1m"));
}

static void the_route_keeps_its_keys(void **state)
{
    (void)state;
    setenv("ADVICE_TEST_SECRET", "hush", 1);
    configure("[{path: /admin/, respond: 403}, {name: site, host: site.test, methods: [GET, HEAD], origin: app,"
              " key: {ignore_query: 'utm_*'}, bypass: {cookies: [sid]},"
              " request_headers: {set: {X-Proof: '${ADVICE_TEST_SECRET}', X-Note: \"it's $${1}\"}}}]");
    tracked_by("zq");
    const advice_t *advice = only_advice("query-parameter");
    assert_slice(advice->yaml, ROUTE("host: site.test\n    path: /p/\n    methods: [GET, HEAD]\n    origin: app\n"
                                     "    bypass: {cookies: [sid]}\n"
                                     "    request_headers: {set: {X-Proof: '${ADVICE_TEST_SECRET}', "
                                     "X-Note: 'it''s $${1}'}}\n    key: {ignore_query: [utm_*, zq]}"));
    assert_string_equal(advice->route->name, "site");

    setenv("X_API_KEY", "1", 1);
    configure("[{path: /p/, origin: app, request_headers: {set: {X-Api-Key: typed}}}]");
    tracked_by("zq");
    assert_yaml("query-parameter", ROUTE("path: /p/\n    origin: app\n    key: {ignore_query: [zq]}\n"
                                         "    request_headers: {set: {X-Api-Key: '${X_API_KEY}'}}"));
}

static void only_a_change_of_routes_clears_the_advice(void **state)
{
    (void)state;
    tracked_by("zq");
    configure("[{origin: app}]\ncache: {memory: 64MiB}");
    only_advice("query-parameter");
    configure("[{path: /p/, origin: app, key: {ignore_query: [zq]}}, {origin: app}]");
    assert_no_advice();
}

static void odd_names_and_paths_never_reach_the_yaml(void **state)
{
    (void)state;
    static const char *const names[] = {"*", "a]:x", "utm_*", "${HOME}", "a'b", "%2A", "", "\xff"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        tracked_by(names[i]);
        with_cookie(names[i]);
    }
    for (int i = 0; i < 40; i++)
        fetched(text("/%s?zq=%d", i % 2 ? "*" : "a|.*", i));
    assert_no_advice();
    tracked_by("null");
    assert_yaml("query-parameter", ROUTE("path: /p/\n    origin: app\n    key: {ignore_query: ['null']}"));
}

static void one_client_cannot_talk_it_into_anything(void **state)
{
    (void)state;
    for (int i = 0; i < 20; i++)
        fetched(text("/item/%d?id=%d", i, i), .client = i);
    for (int i = 0; i < 200; i++)
        fetched(text("/page%d?id=%d", i % 20, i), .client = 99);
    for (int i = 0; i < 200; i++)
        fetched(text("/missing%d?q=%d", i % 20, i), .status = 404, .client = i);
    assert_no_advice();
}

static void junk_names_hide_nothing(void **state)
{
    (void)state;
    for (int i = 0; i < 400; i++) {
        fetched(text("/junk?a%d=1&b%d=1", i, i));
        fetched(text("/p/%d?zq=%d", i % 4, i));
    }
    assert_yaml("query-parameter", ROUTE("path: /p/\n    origin: app\n    key: {ignore_query: [zq]}"));
}

static void evidence_from_one_host_is_for_that_host(void **state)
{
    (void)state;
    fetched("/", .host = "other.test");
    answered_with(FRESH "Set-Cookie: seen=1\n");
    assert_yaml("set-cookie", ROUTE("host: site.test\n    path: /p/\n    origin: app\n    set_cookie: strip"));
}

static void under_load_few_fetches_stand_for_all(void **state)
{
    (void)state;
    enum { FETCHES = 60000, PAGES = 20000 };
    static advice_pace_t pace;
    advice_pacer_t pacer = {0};
    uint64_t seed = 1, picked = 0, hot = 0, cold = 0;
    bool saw_quiet_section = false;
    char target[32];
    request_head_t request = {0};
    for (int i = 0; i < FETCHES; i++) {
        bool is_hot = i % 2, is_quiet = i == FETCHES - 2;
        snprintf(target, sizeof target, is_quiet ? "/account" : "/p/%d", is_hot ? 0 : (int)random_below(&seed, PAGES));
        request.target = slice_of(target);
        uint32_t weight = pace_pick_fetch(&pace, &pacer, &request, 1, i * (MILLISECOND / 10));
        picked += weight > 0;
        *(is_hot ? &hot : &cold) += weight;
        saw_quiet_section |= is_quiet && weight;
    }
    assert_in_range(picked, 4096, 7000);
    assert_in_range(hot, FETCHES * 4 / 10, FETCHES * 6 / 10);
    assert_in_range(cold, FETCHES * 4 / 10, FETCHES * 6 / 10);
    assert_true(saw_quiet_section);
}

static void applications_are_known_by_what_the_origin_sends(void **state)
{
    (void)state;
    static const struct {
        const char *target, *head, *app;
    } cases[] = {
        {"/", "Link: <http://a/wp-json/>; rel=\"https://api.w.org/\"\n", "wordpress"},
        {"/w/load.php?modules=site", "Content-Type: text/css\n", "mediawiki"},
        {"/login/", "Set-Cookie: csrftoken=1; Path=/\n", "django"},
        {"/", "x-powered-by: Next.js\n", "nextjs"},
        {"/debian/pool/main/a/a.deb", "Content-Type: application/vnd.debian.binary-package\n", "mirror"},
        {"/", "X-Magento-Tags: store\n", "magento"},
        {"/", "X-Debug-Token-Link: /_profiler/1\nX-Generator: Drupal 10\n", "drupal"},
        {"/", "X-Debug-Token-Link: /_profiler/1\n", "symfony"},
        {"/wp-content/a.css", "Content-Type: text/html\n", ""},
        {"/", "X-Powered-By: PHP/8.2\n", ""},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        const char *app = app_of_head(heads_request("GET", cases[i].target, ""), heads_response(200, cases[i].head));
        assert_string_equal(app ? app : "", cases[i].app);
    }
    assert_string_equal(app_of_page(SLICE("<head><meta name=\"generator\" content=\"MediaWiki 1.39\"/>")), "mediawiki");
    assert_null(app_of_page(SLICE("<p>We left WordPress.<meta name=\"generator\" content=\"Hugo\"><")));
}

static const char *advised_memory(uint64_t memory, uint64_t used, double new_share, const double *hit_ratios)
{
    static advice_list_t list;
    list = (advice_list_t){.arena = heads_arena()};
    memory_facts_t facts = {.sizing.reliable = true, .used = used, .storable_share = 1, .new_share = new_share};
    for (size_t i = 0; i < SIZING_POINT_COUNT; i++) {
        facts.sizing.points[i].memory = memory / 4 << i;
        facts.sizing.points[i].hit_ratio = facts.sizing.points[i].byte_hit_ratio = hit_ratios[i];
    }
    advise_on_memory(&list, &(conf_cache_t){.memory = memory}, &facts);
    return list.count ? list.items[0].yaml.data + strlen("cache:\n  memory: ") : "";
}

static void memory_is_advised_only_once_its_need_is_known(void **state)
{
    (void)state;
    const uint64_t mib = 1 << 20;
    const double flat[] = {.9, .9, .9, .9, .9, .9}, rising[] = {.2, .3, .5, .7, .89, .9},
                 right[] = {.6, .8, .9, .92, .93, .93};
    assert_string_equal(advised_memory(64 * mib, 64 * mib, .5, rising), "256MiB\n");
    assert_string_equal(advised_memory(64 * mib, 64 * mib, .1, right), "");
    assert_string_equal(advised_memory(64 * mib, 64 * mib, .1, flat), "16MiB\n");
    assert_string_equal(advised_memory(256 * mib, mib, 0, flat), "");
    assert_string_equal(advised_memory(8192 * mib, 100 * mib, .1, flat), "");
    assert_string_equal(advised_memory(8192 * mib, 100 * mib, 0, flat), "512MiB\n");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, traffic_begin, traffic_end)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(share_counts_hits_and_leaves_out_first_fetches),
        TEST(a_few_requests_are_no_evidence),
        TEST(a_difference_vetoes_for_good),
        TEST(status_and_headers_differ_too),
        TEST(idle_names_are_told_from_one_that_matters),
        TEST(each_name_goes_only_as_far_as_its_own_evidence),
        TEST(a_preset_keeps_the_parameters_that_it_ignores),
        TEST(a_difference_that_two_names_could_explain_vetoes_both),
        TEST(an_edit_vetoes_unless_it_is_shown_to_be_one),
        TEST(a_cookie_that_changes_one_page_stays),
        TEST(what_may_have_been_an_edit_is_forgotten),
        TEST(a_search_page_keeps_its_visitors_names_only_there),
        TEST(a_name_is_not_let_off_for_going_with_another),
        TEST(a_tracker_is_told_from_the_cookie_that_only_members_have),
        TEST(a_cookie_that_goes_with_a_credential_stays_on_its_pages),
        TEST(a_cookie_that_is_seen_to_be_read_takes_the_blame_elsewhere),
        TEST(a_page_with_one_visitor_may_be_their_own),
        TEST(a_cookie_that_is_read_anywhere_is_not_stripped),
        TEST(a_parameter_that_sets_a_cookie_stays),
        TEST(secrets_in_paths_are_not_shown),
        TEST(a_cookie_that_bars_a_guessed_lifetime_is_found),
        TEST(a_private_page_keeps_its_cookies),
        TEST(credentials_and_the_origins_own_cookies_stay),
        TEST(a_vary_header_goes_only_while_nothing_depends_on_it),
        TEST(what_the_origin_forbids_gets_no_lifetime),
        TEST(a_lifetime_stays_clear_of_a_personal_page),
        TEST(steps_that_need_each_other_come_together),
        TEST(a_window_is_only_for_pages_that_allow_and_deserve_it),
        TEST(the_route_keeps_its_keys),
        TEST(only_a_change_of_routes_clears_the_advice),
        TEST(odd_names_and_paths_never_reach_the_yaml),
        TEST(one_client_cannot_talk_it_into_anything),
        TEST(junk_names_hide_nothing),
        TEST(evidence_from_one_host_is_for_that_host),
        TEST(under_load_few_fetches_stand_for_all),
        TEST(applications_are_known_by_what_the_origin_sends),
        TEST(memory_is_advised_only_once_its_need_is_known),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
