/* What marks a request or a response as one visitor's own. */
#include "proxy/base/memory.h"
#include "proxy/rules/personal.h"
#include "proxy/rules/route.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

typedef struct {
    const char *text;
    bool is_personal;
} case_t;

static void check_fields(const conf_route_t *route, const case_t *cases, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (rules_bypass(heads_get(cases[i].text), route) != (cases[i].is_personal ? MISS_BYPASS : MISS_NONE))
            fail_msg("wrong verdict on %s", cases[i].text);
}

static void a_cookie_that_the_route_names_nowhere_skips_the_cache(void **state)
{
    (void)state;
    static const case_t cases[] = {
        {"", false},
        {"Cookie: ; ;", false},
        {"Cookie: _ga=1; theme=dark; lang=de; pref_a=b=c", false},
        {"Cookie: theme=dark,wide, pref_a=1", false},
        {"Cookie: _ga=1, id=2; lang=de id=3", false},
        {"Cookie: _ga=1; id=2", true},
        {"Cookie: _ga=1\nCookie: id=2", true},
        {"Cookie: nameless", true},
        {"Cookie: =theme", true},
        {"Cookie: THEME=dark", true},
        {"Cookie: _gateway=1", true},
        {"Cookie: theme=dark, id=2", true},
        {"Cookie: theme=dark\tid =2", true},
        {"Cookie: pref_a,id=2", true},
        {"Cookie: pref_secret=1", true},
    };
    conf_route_t *route = heads_route();
    route->cookies.remove = STRINGS("_ga");
    route->key.cookies = STRINGS("lang");
    route->bypass = (conf_bypass_t){STRINGS("pref_secret"), .has_cookies_except = true,
                                    .cookies_except = STRINGS("theme", "pref_*")};
    check_fields(route, cases, COUNT_OF(cases));

    static const case_t with_keep[] = {{"Cookie: size=2", false}, {"Cookie: size=2; _ga=1", true}};
    route->cookies = (conf_cookies_t){.has_keep = true, .keep = STRINGS("size")};
    check_fields(route, with_keep, COUNT_OF(with_keep));
}

static void a_parameter_is_found_however_an_origin_reads_it(void **state)
{
    (void)state;
    static const case_t cases[] = {
        {"/rest_route", false},      {"/?", false},
        {"/?s=rest_route", false},   {"/?rest_routes=1", false},
        {"/?rest_route", true},      {"/?a=1&&rest_route=/x", true},
        {"/?a=1;rest_route=", true}, {"/?rest.route=1", true},
        {"/?rest%5Froute=1", true},  {"/?+%20rest+route[]=1", true},
        {"/?preview_id=7", true},
    };
    conf_route_t *route = heads_route();
    route->bypass.query = STRINGS("rest_route", "preview*");
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        if ((rules_bypass(heads_request("GET", cases[i].text, ""), route) == MISS_BYPASS) != cases[i].is_personal)
            fail_msg("wrong verdict on %s", cases[i].text);
}

static void a_response_may_renew_a_keyed_cookie_but_not_change_it(void **state)
{
    (void)state;
    static const case_t cases[] = {
        {"Set-Cookie: id=2; Path=/\nX-Note: group=trade", false}, {"Set-Cookie: group=retail; Max-Age=3600", false},
        {"Set-Cookie: id=2\nSet-Cookie: group=trade", true},      {"Set-Cookie: group=retail2", true},
        {"Set-Cookie: group=deleted; Max-Age=0", true},           {"Set-Cookie: store=fr", true},
    };
    conf_route_t *route = heads_route();
    route->key.cookies = STRINGS("group", "store");
    const request_head_t *request = heads_get("Cookie: id=1\nCookie: a=b; group=retail");
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        if (rules_changes_keyed_cookie(request, heads_response(200, cases[i].text), route) != cases[i].is_personal)
            fail_msg("wrong verdict on %s", cases[i].text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cookie_that_the_route_names_nowhere_skips_the_cache),
        cmocka_unit_test(a_parameter_is_found_however_an_origin_reads_it),
        cmocka_unit_test(a_response_may_renew_a_keyed_cookie_but_not_change_it),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
