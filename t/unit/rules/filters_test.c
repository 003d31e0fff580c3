/* What a route keeps of a request's cookies and query. */
#include "proxy/base/memory.h"
#include "proxy/rules/cookies.h"
#include "proxy/rules/query.h"
#include "proxy/rules/syntax.h"
#include "t/unit/rules/heads.h"
#include "t/unit/unit.h"

typedef struct {
    const char *sent, *kept; /* NULL for a request that must skip the cache */
} case_t;

static void check_cookies(const conf_route_t *route, const case_t *cases, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        fields_t fields = heads_fields(slice_of(cases[i].sent));
        if ((rules_judge_cookies(&fields, route) == COOKIES_AMBIGUOUS) != !cases[i].kept)
            fail_msg("wrong verdict on %s", cases[i].sent);
        if (!cases[i].kept)
            continue;
        rules_filter_cookies(&fields, route, heads_arena());
        assert_slice(fields_value(&fields, FIELD_COOKIE), cases[i].kept);
        assert_int_equal(fields_count(&fields, FIELD_COOKIE), cases[i].kept[0] != 0);
    }
}

static void keep_lets_through_only_the_names_that_it_lists(void **state)
{
    (void)state;
    static const case_t cases[] = {
        {"Cookie: _ga=1; lang=de; pref_a=2", "lang=de; pref_a=2"},
        {"Cookie: _ga=1\nCookie: lang=de\nCookie: id=2", "lang=de"},
        {"Cookie: ;; lang=de\t ;pref_a=2;", "lang=de; pref_a=2"},
        {"Cookie: lang = de", "lang = de"},
        {"Cookie: lang=de,en fr; pref_a=b=c", "lang=de,en fr; pref_a=b=c"},
        {"Cookie: lang=de, pref_a=1", "lang=de, pref_a=1"},
        {"Cookie: LANG=de; %6cang=de; language=de; =lang; nameless; id=lang=de", ""},
        {"Cookie: id=1, lang=de", ""},
        {"Cookie: lang=\"de; id=1\"", "lang=\"de"},
        {"Cookie:", ""},
        {"Cookie: lang=de, id=1", NULL},
        {"Cookie: lang=de id=1", NULL},
        {"Cookie: lang=de\tid =1", NULL},
        {"Cookie: lang= id=1", NULL},
        {"Cookie: pref_a,id=1", NULL},
    };
    conf_route_t *route = heads_route();
    route->cookies = (conf_cookies_t){.has_keep = true, .keep = STRINGS("lang", "pref_*")};
    check_cookies(route, cases, COUNT_OF(cases));

    route->cookies.keep.count = 0;
    check_cookies(route, &(case_t){"Cookie: lang=de; nameless", ""}, 1);
    route->request_headers.set.items = &(conf_header_t){"cookie", "Cookie", "ours=1"};
    route->request_headers.set.count = 1;
    check_cookies(route, &(case_t){"Cookie: ours=1", "ours=1"}, 1);
}

static void remove_cannot_be_dodged_by_another_spelling(void **state)
{
    (void)state;
    static const case_t cases[] = {
        {"Cookie: _ga=1; _gat=2; my_ga=3; nameless", "my_ga=3; nameless"},
        {"Cookie: my_id =1;_ga\nCookie: _ga=1, a=2", ""},
        {"Cookie: a=my_id; b%20c=1", "a=my_id; b%20c=1"},
        {"Cookie: my.id=1", NULL},
        {"Cookie: my id=1", NULL},
        {"Cookie: my+id=1", NULL},
        {"Cookie: my[id=1", NULL},
        {"Cookie: my_id[0]=1", NULL},
        {"Cookie: MY_ID=1", NULL},
        {"Cookie: %6dy%2Eid=1", NULL},
        {"Cookie: %20my_id%00x=1", NULL},
        {"Cookie: a=1,my_id=1", NULL},
        {"Cookie: a=1\tmy_id=1", NULL},
    };
    conf_route_t *route = heads_route();
    route->cookies.remove = STRINGS("_ga*", "my_id");
    check_cookies(route, cases, COUNT_OF(cases));
}

static void cookies_that_were_hidden_are_told_from_new_ones(void **state)
{
    (void)state;
    conf_route_t *route = heads_route();
    route->cookies = (conf_cookies_t){.has_keep = true, .keep = STRINGS("lang")};
    slice_t sent = SLICE("lang=de; token=1");
    fields_t response = heads_fields(SLICE("Set-Cookie: token=2; Path=/"));
    assert_true(rules_only_replaces_hidden_cookies(&response, sent, route));

    response = heads_fields(SLICE("Set-Cookie: token=2\nSet-Cookie: lang=en\nSet-Cookie: id=3"));
    assert_false(rules_only_replaces_hidden_cookies(&response, sent, route));
    rules_spare_hidden_cookies(&response, sent, route);
    assert_slice(heads_text(&response), "Set-Cookie: lang=en\nSet-Cookie: id=3\n");
}

static void check_targets(const conf_route_t *route, const case_t *cases, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        assert_slice(rules_strip_query(slice_of(cases[i].sent), route, heads_arena()), cases[i].kept);
        assert_slice(rules_strip_query(slice_of(cases[i].kept), route, heads_arena()), cases[i].kept);
    }
}

static void keep_query_drops_every_other_parameter(void **state)
{
    (void)state;
    static const case_t cases[] = {
        {"/a?x=1&page=2&&page&Page=3&pages=4", "/a?page=2&page"},
        {"/a?f%5Bsize%5D=9&f[secret]=1&p%61ge=2", "/a?f%5Bsize%5D=9&p%61ge=2"},
        {"/a?x=1;page=2", "/a"},
        {"/a?page=2;x=1", "/a?page=2;x=1"},
        {"/a?", "/a"},
    };
    conf_route_t *route = heads_route();
    route->key = (conf_key_t){STRINGS("f[secret]"), .has_keep_query = true, .keep_query = STRINGS("page", "f[*]")};
    check_targets(route, cases, COUNT_OF(cases));
    route->key.keep_query.count = 0;
    check_targets(route, &(case_t){"/a?page=2", "/a"}, 1);
}

static void sort_query_keeps_the_order_within_a_name(void **state)
{
    (void)state;
    static const case_t cases[] = {
        {"/a?b=1&ab=2&a=3", "/a?a=3&ab=2&b=1"},
        {"/a?b=2&a=9&b=1&a=1&b", "/a?a=9&a=1&b=2&b=1&b"},
        {"/a?b=1&%62=2&a&b=3", "/a?a&b=1&%62=2&b=3"},
        {"/a?l[][y]=1&l%5B%5D[x]=2&f[b]&f[a]", "/a?f[a]&f[b]&l[][y]=1&l%5B%5D[x]=2"},
        {"/a?&b&&a&", "/a?a&b"},
        {"/a?", "/a"},
    };
    conf_route_t *route = heads_route();
    route->key.sort_query = true;
    check_targets(route, cases, COUNT_OF(cases));

    builder_t sent = {.arena = heads_arena()}, first = sent, second = sent;
    for (int i = 0; i < 500; i++) {
        slice_t parameter = arena_printf(heads_arena(), "&%c=%d", i % 2 ? 'a' : 'b', i);
        builder_add(&sent, parameter);
        builder_add(i % 2 ? &first : &second, parameter);
    }
    slice_t sorted =
        rules_strip_query(arena_join(heads_arena(), SLICE("/?A"), builder_slice(&sent)), route, heads_arena());
    assert_true(
        slice_equal(sorted, arena_join(heads_arena(), SLICE("/?A"), builder_slice(&first), builder_slice(&second))));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keep_lets_through_only_the_names_that_it_lists),
        cmocka_unit_test(remove_cannot_be_dodged_by_another_spelling),
        cmocka_unit_test(cookies_that_were_hidden_are_told_from_new_ones),
        cmocka_unit_test(keep_query_drops_every_other_parameter),
        cmocka_unit_test(sort_query_keeps_the_order_within_a_name),
    };
    return cmocka_run_group_tests(tests, NULL, heads_release);
}
