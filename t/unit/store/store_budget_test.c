#include "t/unit/store/shelf.h"

static void assert_within_limit(shelf_t *shelf)
{
    store_description_t description = shelf_describe(shelf);
    assert_in_range(description.memory.used, 0, description.memory.limit);
}

static void every_policy_fills_the_memory_and_no_more(void **state)
{
    (void)state;
    for (policy_kind_t kind = 0; kind < POLICY_KIND_COUNT; kind++) {
        shelf_t shelf = shelf_open(4 * MIB, kind);
        uint64_t seed = kind;
        for (size_t i = 0; i < 3000; i++) {
            uint64_t key = random_below(&seed, 1000);
            shelf_request(&shelf, shelf_name("/", key).text, (key * 7919 % 1000) << key % 8);
            assert_within_limit(&shelf);
        }
        assert_true(shelf_describe(&shelf).memory.entries > 3 * MIB);
        assert_int_equal(shelf_describe(&shelf).memory.in_flight, 0);
        shelf_close(&shelf);
    }
}

static void scan_leaves_the_hot_set_in_place(void **state)
{
    shelf_t *shelf = *state;
    for (size_t i = 0; i < 5 * 400; i++)
        shelf_request(shelf, shelf_name("/hot/", i % 400).text, 20 * KIB);
    for (size_t i = 0; i < 2400; i++)
        shelf_request(shelf, shelf_name("/scan/", i).text, 20 * KIB);
    assert_in_range(shelf_count(shelf, "/hot/", 400), 396, 400);
}

static void large_one_off_is_not_admitted_until_it_is_asked_for_again(void **state)
{
    shelf_t *shelf = *state;
    for (size_t i = 0; i < 2 * 20; i++)
        shelf_request(shelf, shelf_name("/", i % 20).text, MIB);
    uint64_t evictions = shelf_describe(shelf).evictions;
    shelf_request(shelf, "/film", 4 * MIB);
    assert_int_equal(store_recall(shelf->store, SLICE("/film")).code, STORE_NOTE_NOT_ADMITTED);
    assert_int_equal(shelf_describe(shelf).evictions, evictions);

    for (size_t i = 0; i < 12; i++)
        shelf_request(shelf, "/film", 4 * MIB);
    assert_true(shelf_has(shelf, "/film"));
}

static void fills_take_half_the_memory_and_small_ones_go_on(void **state)
{
    shelf_t *shelf = *state;
    body_t *fills[10];
    size_t kept = 0;
    for (size_t i = 0; i < 10; i++) {
        fills[i] = body_create(shelf->store, MIB);
        kept += body_keep(fills[i], shelf->thread, slice_of(shelf_name("/", i).text), SLICE(""), MIB) == BODY_KEPT;
    }
    assert_int_equal(kept, 7);
    shelf_request(shelf, "/small", KIB);
    assert_true(shelf_has(shelf, "/small"));
    for (size_t i = 0; i < 10; i++)
        body_release(&fills[i]);
    assert_int_equal(shelf_describe(shelf).memory.in_flight, 0);
}

static void stalled_readers_are_charged_and_cannot_flush_the_cache(void **state)
{
    (void)state;
    shelf_t shelf = shelf_open(16 * MIB, POLICY_LRU);
    entry_t *stalled[40];
    for (size_t i = 0; i < 40; i++) {
        name_t name = shelf_name("/film/", i);
        shelf_request(&shelf, name.text, MIB);
        stalled[i] = shelf_hold(&shelf, name.text);
        if (stalled[i])
            store_remove(shelf.thread, stalled[i]);
        for (size_t page = 0; page < 50; page++)
            shelf_request(&shelf, shelf_name("/page/", page).text, 50 * KIB);
        assert_within_limit(&shelf);
    }
    assert_in_range(shelf_describe(&shelf).memory.in_flight, 7 * MIB, 8 * MIB);
    assert_int_equal(shelf_count(&shelf, "/page/", 50), 50);
    for (size_t i = 0; i < 40; i++)
        entry_release(shelf.store, &stalled[i]);
    shelf_close(&shelf);
}

static void writers_are_held_back_while_nothing_can_be_freed(void **state)
{
    shelf_t *shelf = *state;
    store_thread_t *stuck = store_attach(shelf->store);
    store_enter(stuck);
    size_t stored = 0;
    while (stored < 1000 && shelf_put(shelf, .key = "/page", .size = 100 * KIB) == STORE_STORED)
        stored++;
    assert_in_range(stored, 150, 220);
    store_leave(stuck);
    shelf_wait(shelf, SECOND);
    assert_int_equal(shelf_put(shelf, .key = "/page", .size = 100 * KIB), STORE_STORED);
    store_detach(stuck);
}

static void shrinking_is_gradual(void **state)
{
    shelf_t *shelf = *state;
    shelf_put_many(shelf, (item_t){.key = "/", .size = KIB}, 10000);
    store_resize(shelf->store, 2 * MIB);
    assert_int_equal(shelf_describe(shelf).entries, 10000);
    assert_true(shelf_wait(shelf, SECOND) > 3);
    assert_within_limit(shelf);
    assert_in_range(shelf_describe(shelf).entries, 500, 2000);
}

static void store_too_small_for_its_own_tables_stores_nothing(void **state)
{
    (void)state;
    shelf_t shelf = shelf_open(KIB, POLICY_W_TINYLFU);
    assert_int_not_equal(shelf_put(&shelf, .key = "/page", .size = 100), STORE_STORED);
    assert_int_equal(shelf_put(&shelf, .key = "/film", .size = MIB), STORE_NO_ROOM);
    assert_int_equal(shelf_wait(&shelf, SECOND), 1);
    shelf_close(&shelf);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_policy_fills_the_memory_and_no_more),
        shelf_test(scan_leaves_the_hot_set_in_place),
        shelf_test(large_one_off_is_not_admitted_until_it_is_asked_for_again),
        shelf_test(fills_take_half_the_memory_and_small_ones_go_on),
        cmocka_unit_test(stalled_readers_are_charged_and_cannot_flush_the_cache),
        shelf_test(writers_are_held_back_while_nothing_can_be_freed),
        shelf_test(shrinking_is_gradual),
        cmocka_unit_test(store_too_small_for_its_own_tables_stores_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
