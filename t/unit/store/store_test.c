#include "store/core.h"
#include "t/unit/store/shelf.h"

static void entry_gives_back_what_was_put(void **state)
{
    shelf_t *shelf = *state;
    const uint64_t sizes[] = {0, 1, 127, 128, MAX_INLINE_BODY, MAX_INLINE_BODY + 1, 64 * KIB, MIB + 7};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        assert_int_equal(shelf_put(shelf, .key = "/page", .variant = "gzip", .head = "200 OK", .tags = "a bc",
                                   .size = sizes[i], .lifetime = MINUTE),
                         STORE_STORED);
        entry_t *entry = shelf_hold(shelf, "/page");
        assert_slice(entry_key(entry), "/page");
        assert_slice(entry_variant(entry), "gzip");
        assert_slice(entry_head(entry), "200 OK");
        assert_slice(entry_tags(entry), "\001a\002bc");
        assert_int_equal(entry_born(entry), shelf->now);
        assert_int_equal(entry_deadline(entry), shelf->now + MINUTE);
        assert_int_equal(entry_body_size(entry), sizes[i]);
        assert_true(shelf_reads_pattern(entry_read(entry), sizes[i]));
        assert_in_range(entry_weight(entry), sizes[i], sizes[i] + sizes[i] / 2 + 256);
        assert_int_equal(shelf_describe(shelf).memory.entries, entry_weight(entry));
        entry_release(shelf->store, &entry);
    }
    assert_false(shelf_has(shelf, "/pag"));
}

static void list_variants(shelf_t *shelf, const char *key, char *first_letters)
{
    size_t count = 0;
    store_enter(shelf->thread);
    for (entry_t *entry = store_find(shelf->thread, slice_of(key)); entry; entry = entry_next_variant(entry))
        first_letters[count++] = entry_variant(entry).data[0];
    store_leave(shelf->thread);
    first_letters[count] = '\0';
}

static void variants_come_newest_first_and_are_capped(void **state)
{
    shelf_t *shelf = *state;
    char found[STORE_MAX_VARIANTS + 2];
    for (const char *letter = "abcacc"; *letter; letter++)
        shelf_put(shelf, .key = "/page", .variant = (char[]){*letter, '\0'});
    list_variants(shelf, "/page", found);
    assert_string_equal(found, "cab");

    for (const char *letter = "defghijklmnopq"; *letter; letter++)
        shelf_put(shelf, .key = "/page", .variant = (char[]){*letter, '\0'});
    list_variants(shelf, "/page", found);
    assert_string_equal(found, "qponmlkjihgfedca");
    assert_int_equal(shelf_describe(shelf).entries, STORE_MAX_VARIANTS);
}

static void removing_a_replaced_entry_leaves_the_new_one(void **state)
{
    shelf_t *shelf = *state;
    shelf_put(shelf, .key = "/page", .head = "old");
    entry_t *old = shelf_hold(shelf, "/page");
    shelf_put(shelf, .key = "/page", .head = "new");
    store_remove(shelf->thread, old);
    assert_string_equal(store_inspect(shelf->thread, old).segment, "none");

    entry_t *new = shelf_hold(shelf, "/page");
    assert_slice(entry_head(new), "new");
    store_remove(shelf->thread, new);
    store_remove(shelf->thread, new);
    assert_false(shelf_has(shelf, "/page"));
    assert_slice(entry_head(old), "old");
    entry_release(shelf->store, &old);
    entry_release(shelf->store, &new);
}

static void new_head_shares_the_old_body(void **state)
{
    shelf_t *shelf = *state;
    shelf_request(shelf, "/film", MIB);
    entry_t *old = shelf_hold(shelf, "/film");
    body_reader_t body = entry_read(old);
    assert_int_equal(shelf_put(shelf, .key = "/film", .head = "refreshed", .size = MIB, .body = &body), STORE_STORED);
    entry_release(shelf->store, &old);

    entry_t *new = shelf_hold(shelf, "/film");
    assert_ptr_equal(entry_read(new).body, body.body);
    assert_true(shelf_reads_pattern(entry_read(new), MIB));
    assert_int_equal(shelf->store->charged, entry_weight(new));
    entry_release(shelf->store, &new);
}

static void open_section_keeps_a_removed_entry_readable(void **state)
{
    shelf_t *shelf = *state;
    shelf_put(shelf, .key = "/page", .size = 100);
    store_thread_t *reader = store_attach(shelf->store);
    store_enter(reader);
    entry_t *entry = store_find(reader, SLICE("/page"));
    store_remove(shelf->thread, entry);
    shelf_wait(shelf, SECOND);
    assert_true(shelf_reads_pattern(entry_read(entry), 100));
    assert_int_equal(shelf_describe(shelf).memory.retiring, entry_weight(entry));

    store_leave(reader);
    shelf_wait(shelf, SECOND);
    assert_int_equal(shelf_describe(shelf).memory.retiring, 0);
    store_detach(reader);
}

static void every_uncontended_hit_reaches_the_policy(void **state)
{
    shelf_t *shelf = *state;
    shelf_put_many(shelf, (item_t){.key = "/"}, 200);
    for (size_t i = 0; i < 200 * 5; i++)
        assert_true(shelf_request(shelf, shelf_name("/", i % 200).text, 0));
    assert_int_equal(shelf_count(shelf, "/", 200), 200);
    for (size_t i = 0; i < 200; i++)
        assert_in_range(store_frequency(shelf->thread, slice_of(shelf_name("/", i).text)), 6, 7);
}

static void expiry_needs_no_traffic_and_is_spread_over_ticks(void **state)
{
    shelf_t *shelf = *state;
    shelf_put_many(shelf, (item_t){.key = "/brief/", .lifetime = 10 * SECOND}, 20000);
    shelf_put(shelf, .key = "/lasting", .lifetime = HOUR);
    shelf_wait(shelf, 9 * SECOND);
    store_description_t full = shelf_describe(shelf);
    assert_int_equal(full.wheel[0], 20000);
    assert_int_equal(full.wheel[1], 1);

    assert_true(shelf_wait(shelf, 3 * SECOND) > 5);
    store_description_t after = shelf_describe(shelf);
    assert_int_equal(after.entries, 1);
    assert_int_equal(after.expirations, 20000);
    assert_true(after.memory.index < full.memory.index / 10);
    assert_int_equal(shelf_wait(shelf, SECOND), 1);
}

static void notes_say_why_until_the_key_is_stored(void **state)
{
    shelf_t *shelf = *state;
    assert_int_equal(store_recall(shelf->store, SLICE("/page")).code, STORE_NOTE_NONE);
    store_note(shelf->store, SLICE("/page"), STORE_NOTE_CALLER + 1, shelf->now);
    assert_int_equal(store_recall(shelf->store, SLICE("/page")).code, STORE_NOTE_CALLER + 1);
    assert_int_equal(store_recall(shelf->store, SLICE("/page")).when, shelf->now);

    shelf_put(shelf, .key = "/page", .lifetime = SECOND);
    assert_int_equal(store_recall(shelf->store, SLICE("/page")).code, STORE_NOTE_NONE);
    shelf_wait(shelf, MINUTE);
    assert_int_equal(store_recall(shelf->store, SLICE("/page")).code, STORE_NOTE_EXPIRED);
}

static void walk_gives_each_entry_once_while_the_index_grows(void **state)
{
    enum { COUNT = 3500 };
    shelf_t *shelf = *state;
    static store_batch_t batch;
    unsigned char seen[COUNT] = {0};
    for (size_t i = 0; i < COUNT; i++)
        shelf_put(shelf, .key = shelf_name("/old/", i).text, .size = i);
    store_walk_begin(shelf->store);
    for (size_t added = 0; store_walk(shelf->thread, &batch, shelf->now);) {
        for (size_t i = 0; i < batch.count; i++) {
            assert_true(slice_starts_with(entry_key(batch.visits[i].entry), SLICE("/old/")));
            seen[entry_body_size(batch.visits[i].entry)]++;
            entry_release(shelf->store, &batch.visits[i].entry);
        }
        for (size_t i = 0; i < 100; i++)
            shelf_put(shelf, .key = shelf_name("/new/", added++).text);
    }
    for (size_t i = 0; i < COUNT; i++)
        assert_int_equal(seen[i], 1);
}

static void restoring_evicts_and_replaces_nothing(void **state)
{
    shelf_t *shelf = *state;
    char found[3];
    shelf_put(shelf, .key = "/page", .variant = "a");
    assert_int_equal(shelf_put(shelf, .key = "/page", .variant = "a", .restore = true), STORE_PRESENT);
    assert_int_equal(shelf_put(shelf, .key = "/page", .variant = "b", .restore = true), STORE_STORED);
    list_variants(shelf, "/page", found);
    assert_string_equal(found, "ab");

    size_t restored = 0;
    while (shelf_put(shelf, .key = shelf_name("/", restored).text, .size = MIB, .restore = true) == STORE_STORED)
        restored++;
    assert_in_range(restored, 14, 15);
    assert_int_equal(shelf_describe(shelf).entries, restored + 2);
}

static void moved_entry_keeps_its_contents_and_standing(void **state)
{
    shelf_t *shelf = *state;
    shelf_put(shelf, .key = "/page", .variant = "a", .tags = "news", .size = MIB, .lifetime = MINUTE);
    shelf_put(shelf, .key = "/page", .variant = "b");
    store_purge(shelf->thread, &(purge_t){.tags = &SLICE("news"), .tag_count = 1, .soft = true}, shelf->now);
    store_enter(shelf->thread);
    entry_t *old = entry_next_variant(store_find(shelf->thread, SLICE("/page")));
    store_lock(shelf->store, 0);
    links_relocate(shelf->store, old);
    store_unlock(shelf->store, NULL);

    entry_t *moved = entry_next_variant(store_find(shelf->thread, SLICE("/page")));
    assert_ptr_not_equal(moved, old);
    assert_true(entry_is_soft_purged(moved));
    assert_int_equal(entry_deadline(moved), shelf->now + MINUTE);
    assert_true(shelf_reads_pattern(entry_read(moved), MIB));
    store_remove(shelf->thread, old);
    assert_int_equal(shelf_describe(shelf).entries, 1);
    store_leave(shelf->thread);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        shelf_test(entry_gives_back_what_was_put),
        shelf_test(variants_come_newest_first_and_are_capped),
        shelf_test(removing_a_replaced_entry_leaves_the_new_one),
        shelf_test(new_head_shares_the_old_body),
        shelf_test(open_section_keeps_a_removed_entry_readable),
        shelf_test(every_uncontended_hit_reaches_the_policy),
        shelf_test(expiry_needs_no_traffic_and_is_spread_over_ticks),
        shelf_test(notes_say_why_until_the_key_is_stored),
        shelf_test(walk_gives_each_entry_once_while_the_index_grows),
        shelf_test(restoring_evicts_and_replaces_nothing),
        shelf_test(moved_entry_keeps_its_contents_and_standing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
