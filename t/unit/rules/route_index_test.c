/* The index must find just what a plain scan of the routes finds. Small alphabets make the patterns overlap. */
#include "proxy/base/memory.h"
#include "proxy/rules/route_index.h"
#include "proxy/rules/syntax.h"
#include "t/unit/rules/heads.h"
#include "t/unit/rules/routes.h"
#include "t/unit/unit.h"

enum { SEEDS = 40, MOST_ROUTES = 120, REQUESTS = 100 };

static uint64_t seed;

static size_t below(size_t limit)
{
    return random_below(&seed, limit);
}

#define ONE_OF(...) ((const char *[]){__VA_ARGS__}[below(COUNT_OF(((const char *[]){__VA_ARGS__})))])
#define TEXT(...) arena_printf(heads_arena(), __VA_ARGS__).data

static const char *draw_name(void)
{
    return TEXT("%s%s%s", ONE_OF("", "a.", "b.", "a.a.", "ba."), ONE_OF("a", "b", "ab"),
                ONE_OF(".test", ".test", ".t"));
}

static const char *draw_path(void)
{
    const char *path = "/";
    for (size_t parts = below(6); parts; parts--)
        path = TEXT("%s%s", path, ONE_OF("a", "a", "b", "a/", "b.c"));
    return path;
}

static const char *draw_path_condition(void)
{
    switch (below(6)) {
    case 0:
        return TEXT("path: '*%s'", draw_path() + below(2));
    case 1:
        return TEXT("path: '%s*%s%s'", draw_path(), ONE_OF("", "", "a*", "/*"), draw_path() + 1);
    case 2:
        return TEXT("path_regex: '%s%s%s'", ONE_OF("^", "^", "^", ""), draw_path(),
                    ONE_OF("", "$", "?b", "*$", "{0}b", "\\.c", "\\w", "|b$", "(a|b)", "(b)?a", "(?#)?b", "\\E?b"));
    default:
        return TEXT("path: '%s'", draw_path());
    }
}

static const char *draw_routes(void)
{
    builder_t yaml = {.arena = heads_arena()};
    for (size_t count = 1 + below(MOST_ROUTES); count; count--) {
        const char *host = below(3) ? TEXT("%s%s", ONE_OF("", "*."), draw_name()) : "*";
        builder_add(&yaml, slice_of(TEXT("- {origin: app, host: '%s%s', %s%s}\n", host, ONE_OF("", "", ":80", ":81"),
                                         draw_path_condition(), ONE_OF("", "", ", scheme: http", ", scheme: https"))));
    }
    builder_add(&yaml, (slice_t){"", 1});
    return yaml.data;
}

static bool matches_plainly(const conf_route_t *route, bool secure, slice_t name, slice_t port, slice_t path)
{
    slice_t wanted_port = slice_of(route->host), wanted_name = slice_split(&wanted_port, ':');
    if ((route->scheme && (route->scheme == CONF_MATCH_HTTPS) != secure) ||
        !syntax_glob(wanted_name, name, MATCH_EXACTLY) || (wanted_port.size && !slice_equal(wanted_port, port)))
        return false;
    if (route->path_regex.text)
        return path_regex_matches(&route->path_regex, path, &(regex_budget_t){0}, NULL);
    return strchr(route->path, '*') ? syntax_glob(slice_of(route->path), path, MATCH_EXACTLY)
                                    : slice_starts_with(path, slice_of(route->path));
}

/* Returns how many routes matched. */
static size_t compare_one_request(const conf_t *conf)
{
    bool secure = below(2), has_port = below(2);
    const char *name = draw_name(), *port = has_port ? "81" : secure ? "443" : "80";
    route_subject_t subject = {secure, slice_of(has_port ? TEXT("%s:81", name) : name), slice_of(draw_path())};
    regex_budget_t budget = {0};
    route_walk_t walk;
    route_walk_start(&walk, conf->route_index, &subject, &budget, heads_arena());
    size_t count = 0;
    for (size_t i = 0; i < conf->routes.count; i++) {
        const conf_route_t *route = &conf->routes.items[i];
        if (!matches_plainly(route, secure, slice_of(name), slice_of(port), subject.path))
            continue;
        const indexed_route_t *found = route_walk_next(&walk);
        assert_ptr_equal(found ? found->route : NULL, route);
        count++;
    }
    assert_null(route_walk_next(&walk));
    return count;
}

static void the_index_finds_what_a_scan_finds_in_the_same_order(void **state)
{
    size_t matches = 0;
    for (size_t i = 0; i < SEEDS; i++) {
        seed = i;
        const conf_t *conf = routes_load(draw_routes());
        for (size_t j = 0; j < REQUESTS; j++)
            matches += compare_one_request(conf);
        routes_release(state);
    }
    assert_true(matches > (size_t)SEEDS * REQUESTS);
}

static void many_nested_prefixes_are_merged_in_order(void **state)
{
    (void)state;
    static const char path[] = "/abcdefghijklmnopqrstuvwxyz";
    const char *yaml = "";
    for (int i = 0; i < 25; i++)
        yaml = TEXT("%s- {origin: app, path: %.*s}\n", yaml, 1 + i * 7 % 25, path);
    const conf_t *conf = routes_load(yaml);
    regex_budget_t budget = {0};
    route_walk_t walk;
    route_walk_start(&walk, conf->route_index, &(route_subject_t){false, SLICE("a.test"), slice_of(path)}, &budget,
                     heads_arena());
    for (size_t i = 0; i < conf->routes.count; i++)
        assert_ptr_equal(route_walk_next(&walk)->route, &conf->routes.items[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_index_finds_what_a_scan_finds_in_the_same_order),
        cmocka_unit_test(many_nested_prefixes_are_merged_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, routes_release);
}
