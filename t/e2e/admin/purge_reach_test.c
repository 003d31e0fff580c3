/* How far a purge reaches: to every spelling, to entries of earlier rules, and as a regular expression. */
#include "t/e2e/admin/operator.h"
#include "t/e2e/cluster/fleet.h"

static const char *const spellings[] = {"/caf%C3%A9/~a%7C", "/caf%c3%a9/%7Ea|", "/%63af\xc3\xa9/%7ea%7c"};

static void cache_spellings(rig_t *rig)
{
    for_each (spelling, spellings)
        cache_page(rig, *spelling, "");
}

static void spellings_are_stored_apart_and_purged_together(rig_t *rig)
{
    crema_start(rig, "purge: {allow: [127.0.0.1]}");
    cache_page(rig, "/caf%C3%A9%2F~a%7C", "");
    cache_spellings(rig);
    for_each (spelling, spellings) {
        assert_status(fetch(rig, .method = "PURGE", .path = *spelling), 200);
        cache_spellings(rig);
        origin_replies(rig, 204, "", "");
        assert_status(fetch(rig, .method = "POST", .path = *spelling), 204);
        cache_spellings(rig);
    }
    static const char *const orders[] = {
        "{'urls': ['HTTP://SITE.test:443/x/../caf%C3%a9/./~a|']}", "{'prefixes': ['http://site.test/caf%c3%a9/%7E']}",
        "{'patterns': ['caf\xc3\xa9/']}", "{'patterns': ['%c3%a9/~']}", "{'patterns': ['^/caf%C3%A9/']}"};
    for_each (order, orders) {
        purge(rig, *order);
        cache_spellings(rig);
    }
    assert_kept(rig, "/caf%C3%A9%2F~a%7C");
}

static void tag_is_purged_as_explain_shows_it(rig_t *rig)
{
    cache_page(rig, "/latin", TAGGED("caf\xe9"));
    cache_page(rig, "/escaped", TAGGED("caf%E9"));
    cache_page(rig, "/other", TAGGED("cafe"));
    const char *shown = string_at(admin_get(rig, "/explain?url=" SITE "/latin"), "variants.0.tags.0");
    assert_string_equal(shown, "caf%E9");
    purge(rig, formatted("{'tags': ['%s']}", shown));

    assert_fetched_again(rig, "/latin");
    assert_fetched_again(rig, "/escaped");
    assert_kept(rig, "/other");
}

static void no_reload_brings_a_page_back(rig_t *rig)
{
    static const struct {
        const char *before, *meanwhile, *asked, *purged;
    } cases[] = {
        {"headers: [X-Tenant]", "", "/a", "/a"},
        {"cookies: [cart]", "headers: [X-Tenant]", "/b", "/b"},
        {"ignore_query: [utm]", "", "/c?utm=1", "/c?utm=1"},
        {"", "ignore_query: [utm]", "/d?utm=1", "/d?utm=1"},
        {"", "ignore_query: [utm]", "/e?utm=1", "/e"},
    };
    rig_crema(rig);
    for_each (each, cases) {
        const char *unrelated = new_path();
        crema_reload(rig->crema, "routes: [{origin: app, key: {%s}}]", each->before);
        cache_page(rig, each->asked, "");
        cache_page(rig, unrelated, "");
        crema_reload(rig->crema, "routes: [{origin: app, key: {%s}}]", each->meanwhile);
        purge(rig, formatted("{'urls': ['" SITE "%s']}", each->purged));
        crema_reload(rig->crema, "routes: [{origin: app, key: {%s}}]", each->before);

        assert_fetched_again(rig, each->asked);
        assert_kept(rig, unrelated);
    }
}

static void other_queries_under_the_same_rules_stay(rig_t *rig)
{
    crema_start_route(rig, "key: {ignore_query: [utm]}");
    cache_page(rig, "/page?p=1", "");
    cache_page(rig, "/page?p=2", "");
    purge(rig, "{'urls': ['" SITE "/page?p=1&utm=x', '" SITE "/page']}");

    assert_fetched_again(rig, "/page?p=1");
    assert_kept(rig, "/page?p=2");
}

static void pattern_sees_the_path_and_query_on_any_host(rig_t *rig)
{
    crema_start_route(rig, "key: {headers: [X-Tenant]}");
    cache_page(rig, "/a.css", "");
    cache_page(rig, "/list?page=12", "");
    cache_page(rig, "/a.css.map", "");
    origin_replies(rig, 200, FRESH, "old");
    fetch(rig, .host = "other.test", .path = "/b.css");
    purge(rig, "{'patterns': ['^/[a-z]\\\\.css$', '[?&]page=\\\\d+', 'site|tenant']}");

    assert_int_equal(stat_of(rig, "entries"), 1);
    assert_kept(rig, "/a.css.map");
    cache_page(rig, "/a.css", "");
    assert_kept(rig, "/a.css");
}

static void match_that_reaches_the_limit_counts(rig_t *rig)
{
    const char *costly = formatted("/%s!", repeated("a", 60));
    cache_page(rig, costly, "");
    cache_page(rig, "/cheap", "");
    purge(rig, "{'patterns': ['^/(a+)+$']}");

    assert_fetched_again(rig, costly);
    assert_kept(rig, "/cheap");
}

static void pattern_holds_after_a_crash(rig_t *rig)
{
    origin_serves_all(rig, 10);
    crema_t *crema = crema_start(rig, WITH_SNAPSHOT);
    warm(crema, "/a.css");
    warm(crema, "/a.js");
    restart_warm(crema);
    purge(rig, "{'patterns': ['css$']}");
    crash_and_restart(crema);

    assert_false(holds(crema, "/a.css"));
    assert_true(holds(crema, "/a.js"));
}

static void pattern_reaches_the_fleet(rig_t *rig)
{
    fleet_t *fleet = fleet_start(rig);
    purge_with(fleet->nodes[0], "{\"patterns\": [\"^/[ac]$\"]}");
    fleet_settle(fleet);
    for_each_node(node, fleet)
    {
        assert_false(holds(*node, "/a"));
        assert_true(holds(*node, "/b"));
    }
}

RIG_MAIN(TEST(spellings_are_stored_apart_and_purged_together), TEST(tag_is_purged_as_explain_shows_it),
         TEST(no_reload_brings_a_page_back), TEST(other_queries_under_the_same_rules_stay),
         TEST(pattern_sees_the_path_and_query_on_any_host), TEST(match_that_reaches_the_limit_counts),
         TEST(pattern_holds_after_a_crash), TEST(pattern_reaches_the_fleet))
