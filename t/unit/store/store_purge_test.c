#include <stdio.h>

#include "t/unit/store/shelf.h"

static void purge_key(shelf_t *shelf, const char *key)
{
    store_purge(shelf->thread, &(purge_t){.keys = (slice_t[]){slice_of(key)}, .key_count = 1}, shelf->now);
}

static void purge_prefix(shelf_t *shelf, const char *prefix)
{
    store_purge(shelf->thread, &(purge_t){.prefixes = (slice_t[]){slice_of(prefix)}, .prefix_count = 1}, shelf->now);
}

static void purge_tag(shelf_t *shelf, const char *tag)
{
    store_purge(shelf->thread, &(purge_t){.tags = (slice_t[]){slice_of(tag)}, .tag_count = 1}, shelf->now);
}

/* So many entries that a purge leaves its own to the sweep. */
static void crowd(shelf_t *shelf)
{
    shelf_put_many(shelf, (item_t){.key = "/crowd/", .tags = "crowd"}, 3000);
}

static void key_purge_takes_every_variant(void **state)
{
    shelf_t *shelf = *state;
    shelf_put(shelf, .key = "/page", .variant = "gzip");
    shelf_put(shelf, .key = "/page", .variant = "br");
    shelf_put(shelf, .key = "/page2");
    purge_key(shelf, "/page");
    assert_false(shelf_has(shelf, "/page"));
    assert_true(shelf_has(shelf, "/page2"));
    assert_int_equal(shelf_describe(shelf).purged, 2);
    assert_int_equal(store_recall(shelf->store, SLICE("/page")).code, STORE_NOTE_PURGED);
}

static void small_cache_is_swept_before_the_purge_returns(void **state)
{
    shelf_t *shelf = *state;
    shelf_put_many(shelf, (item_t){.key = "/news/", .tags = "all news"}, 1000);
    shelf_put_many(shelf, (item_t){.key = "/shop/", .tags = "all shop"}, 1000);
    purge_tag(shelf, "news");
    assert_int_equal(shelf_describe(shelf).entries, 1000);
    purge_prefix(shelf, "/shop/9");
    assert_int_equal(shelf_describe(shelf).entries, 1000 - 111);
}

static void large_purge_hides_at_once_and_frees_over_ticks(void **state)
{
    shelf_t *shelf = *state;
    crowd(shelf);
    shelf_put_many(shelf, (item_t){.key = "/news/", .tags = "news"}, 20000);
    purge_tag(shelf, "news");
    assert_int_equal(shelf_count(shelf, "/news/", 10000), 0);
    assert_int_equal(shelf_put(shelf, .key = "/news/0", .tags = "news"), STORE_STORED);

    assert_true(shelf_wait(shelf, 0) > 5);
    assert_int_equal(shelf_describe(shelf).entries, 3001);
    assert_true(shelf_has(shelf, "/news/0"));
}

static void purged_variant_is_hidden_behind_a_newer_one(void **state)
{
    shelf_t *shelf = *state;
    crowd(shelf);
    shelf_put(shelf, .key = "/page", .variant = "kept");
    shelf_put(shelf, .key = "/page", .variant = "purged", .tags = "news");
    purge_tag(shelf, "news");
    shelf_put(shelf, .key = "/page", .variant = "new", .tags = "news");

    store_enter(shelf->thread);
    entry_t *entry = store_find(shelf->thread, SLICE("/page"));
    assert_slice(entry_variant(entry), "new");
    assert_slice(entry_variant(entry_next_variant(entry)), "kept");
    store_leave(shelf->thread);
}

static void long_prefix_matches_exactly(void **state)
{
    shelf_t *shelf = *state;
    char key[1000];
    crowd(shelf);
    for (int i = 0; i < 2; i++) {
        snprintf(key, sizeof key, "/%0700d/page", i);
        shelf_put(shelf, .key = key);
    }
    snprintf(key, sizeof key, "/%0700d", 1);
    purge_prefix(shelf, key);
    for (int i = 0; i < 2; i++) {
        snprintf(key, sizeof key, "/%0700d/page", i);
        assert_int_equal(shelf_has(shelf, key), i == 0);
    }
}

static void one_tag_among_thousands_is_enough(void **state)
{
    shelf_t *shelf = *state;
    static char tags[5000 * 8];
    for (int i = 0, size = 0; i < 5000; i++)
        size += sprintf(tags + size, "t%d ", i);
    shelf_put(shelf, .key = "/page", .tags = tags);
    purge_tag(shelf, "t5000");
    assert_true(shelf_has(shelf, "/page"));
    purge_tag(shelf, "t4999");
    assert_false(shelf_has(shelf, "/page"));
}

static void each_kind_of_purge_marks_or_removes_and_stops_fetches(void **state)
{
    shelf_t *shelf = *state;
    const purge_t kinds[] = {{.keys = &SLICE("/page"), .key_count = 1},
                             {.prefixes = &SLICE("/pa"), .prefix_count = 1},
                             {.tags = &SLICE("news"), .tag_count = 1},
                             {.all = true}};
    crowd(shelf);
    for (size_t i = 0; i < 8; i++) {
        purge_t purge = kinds[i / 2];
        purge.soft = i % 2 == 0;
        store_ticket_t ticket = store_ticket(shelf->store);
        assert_int_equal(shelf_put(shelf, .key = "/page", .tags = "news"), STORE_STORED);
        entry_t *entry = shelf_hold(shelf, "/page");
        assert_false(entry_is_soft_purged(entry));

        store_purge(shelf->thread, &purge, shelf->now);
        assert_int_equal(shelf_has(shelf, "/page"), purge.soft);
        assert_int_equal(entry_is_soft_purged(entry), purge.soft);
        assert_true(store_purged_since(shelf->thread, ticket, SLICE("/page"), &SLICE("\4news")));
        assert_true(store_purged_since(shelf->thread, ticket, SLICE("/page"), NULL));
        assert_int_equal(store_purged_since(shelf->thread, ticket, SLICE("/else"), &SLICE("\4shop")), purge.all);
        assert_int_equal(shelf_put(shelf, .key = "/page", .tags = "news", .ticket = &ticket), STORE_PURGED);
        entry_release(shelf->store, &entry);
    }
}

static void purge_unrelated(shelf_t *shelf, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        name_t name = shelf_name("/unrelated/", i);
        purge_key(shelf, name.text);
        purge_tag(shelf, name.text);
        purge_prefix(shelf, name.text);
        if (i % 1000 == 999)
            shelf_wait(shelf, SECOND);
    }
}

static void thousands_of_unrelated_purges_let_a_slow_fetch_be_stored(void **state)
{
    shelf_t *shelf = *state;
    crowd(shelf);
    store_ticket_t ticket = store_ticket(shelf->store);
    purge_unrelated(shelf, 10000);
    assert_int_equal(shelf_put(shelf, .key = "/page", .tags = "news", .ticket = &ticket), STORE_STORED);
}

static void forgotten_purge_still_counts(void **state)
{
    shelf_t *shelf = *state;
    crowd(shelf);
    store_ticket_t ticket = store_ticket(shelf->store);
    purge_key(shelf, "/page");
    purge_unrelated(shelf, 30000);
    assert_int_equal(shelf_put(shelf, .key = "/page", .ticket = &ticket), STORE_PURGED);
    assert_int_equal(shelf_count(shelf, "/crowd/", 3000), 3000);
    assert_in_range(shelf_describe(shelf).memory.purges, MIB, 3 * 16 * MIB / 32);

    for (size_t i = 0; i < 30; i++)
        shelf_wait(shelf, HOUR / 2);
    assert_in_range(shelf_describe(shelf).memory.purges, 0, 100 * KIB);
    assert_int_equal(shelf_count(shelf, "/crowd/", 3000), 3000);
}

static void purge_forgotten_before_any_sweep_still_hides_its_entry(void **state)
{
    shelf_t *shelf = *state;
    crowd(shelf);
    shelf_put(shelf, .key = "/page", .tags = "news");
    shelf_put(shelf, .key = "/untagged");
    purge_tag(shelf, "news");
    for (size_t i = 0; i < 30000; i++)
        purge_tag(shelf, shelf_name("other", i).text);
    assert_false(shelf_has(shelf, "/page"));
    assert_true(shelf_has(shelf, "/untagged"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        shelf_test(key_purge_takes_every_variant),
        shelf_test(small_cache_is_swept_before_the_purge_returns),
        shelf_test(large_purge_hides_at_once_and_frees_over_ticks),
        shelf_test(purged_variant_is_hidden_behind_a_newer_one),
        shelf_test(long_prefix_matches_exactly),
        shelf_test(one_tag_among_thousands_is_enough),
        shelf_test(each_kind_of_purge_marks_or_removes_and_stops_fetches),
        shelf_test(thousands_of_unrelated_purges_let_a_slow_fetch_be_stored),
        shelf_test(forgotten_purge_still_counts),
        shelf_test(purge_forgotten_before_any_sweep_still_hides_its_entry),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
