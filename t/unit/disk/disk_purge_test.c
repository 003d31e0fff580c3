/* Corners in which a purge or a replacement could be lost, or could cost too much. */
#include <stdio.h>

#include "store/disk/purges.h"
#include "t/unit/disk/steps.h"

static void start(tier_t *tier)
{
    tier_init(tier, 2 * MIB);
    tier_start(tier);
}

/* The record's listing says that it has no tags, so a sweep for one would not look at it. */
static void a_renewal_does_not_move_into_the_record_of_a_namesake(void **state)
{
    (void)state;
    tier_t tier;
    start(&tier);
    char twin[16] = "0";
    uint16_t plain = disk_name_of(tier.disk, SLICE(A), SLICE("")).variant;
    for (unsigned i = 1; disk_name_of(tier.disk, SLICE(A), slice_of(twin)).variant != plain; i++)
        snprintf(twin, sizeof twin, "%u", i);
    tier_fill(&tier, A, .size = 5000);
    tier_fill(&tier, A, .variant = twin, .tag = "news", .size = 5000, .renewals = 1);

    tier_purge(&tier, .tags = &SLICE("news"), .tag_count = 1);
    tier_sweep(&tier);
    assert_false(tier_look_on_disk(&tier, A, twin, false).is_found);
    tier_free(&tier);
}

static void a_predecessor_purges_what_its_successor_has_renewed(void **state)
{
    (void)state;
    tier_t tier;
    start(&tier);
    tier_fill(&tier, A, .size = 100);
    disk_freeze(tier.disk, true);
    tier_t old = tier;
    tier.is_inherited = true;
    tier_start(&tier);
    tier_fill(&tier, A, .size = 100, .renewals = 1);

    assert_int_equal(tier_look_on_disk(&old, A, NULL, false).renewals, 1);
    tier_purge(&old, .keys = &SLICE(A), .key_count = 1);
    assert_false(tier_has(&old, A));
    tier_kill(&old);
    tier_free(&tier);
}

typedef struct {
    tier_t tier;
    size_t changes_left;
} doomed_t;

static void count_down(void *context)
{
    doomed_t *doomed = context;
    doomed->tier.fake.is_dead |= doomed->changes_left-- == 0;
}

/* A response that replaces another during a hand-over is served even if that drags on. */
static void no_crash_at_the_end_of_a_hand_over_undoes_what_came_during_it(void **state)
{
    (void)state;
    bool has_crashed = true;
    for (size_t point = 0; has_crashed; point++) {
        doomed_t doomed = {.changes_left = point};
        tier_t *tier = &doomed.tier;
        tier_init(tier, DISK_MIN_SIZE);
        tier_start(tier);
        tier_fill(tier, A, .version = 1);
        tier_fill(tier, B, .version = 1);
        disk_freeze(tier->disk, true);
        tier_fill(tier, A, .version = 2);

        tier->fake.before_change = count_down;
        tier->fake.context = &doomed;
        disk_thaw(tier->disk);
        tier_kill(tier);
        has_crashed = tier->fake.is_dead;
        tier->fake.is_dead = false;
        tier->fake.before_change = NULL;
        tier_start(tier);
        assert_false(tier_has(tier, A));
        assert_true(has_crashed || tier_has(tier, B));
        tier_free(tier);
    }
}

static void steady_purges_by_tag_keep_the_disk_mostly_idle(void **state)
{
    (void)state;
    enum { RECORDS = 500, SECONDS = 1200 };
    tier_t tier;
    start(&tier);
    for (size_t i = 0; i < RECORDS; i++) {
        char key[32];
        snprintf(key, sizeof key, "http://site/%zu", i);
        tier_fill(&tier, key, .tag = i ? "old" : "late");
        tier_settle(&tier);
    }
    for (size_t i = 0; i < SECONDS; i += 3) {
        tier_purge(&tier, .tags = &SLICE("news"), .tag_count = 1);
        tier_settle(&tier);
        tier_pass_time(3 * SECOND);
        tier_settle(&tier);
    }
    assert_in_range(tier.fake.file[DISK_DATA].reads, RECORDS, 70 * SECONDS);

    tier_purge(&tier, .tags = &SLICE("late"), .tag_count = 1);
    assert_false(tier_has(&tier, "http://site/0"));
    tier_sweep(&tier);
    assert_int_equal(disk_describe(tier.disk).entries, RECORDS - 1);
    tier_free(&tier);
}

/* A sweep finds a URL's records by the hashes in their listings. If a later release hashed another spelling, it would
 * miss those of version 1 and then forget the purge. Such a release needs a new version of the format. */
static void the_normal_spelling_is_part_of_the_format(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"http://site/%61%7e%2f%2F%3f?q=%61\nmore", "http://site/a~%2F%2F%3F"},
        {"http://site/caf\xc3\xa9/%c3%a9 \"<>\\^`{|}%",
         "http://site/caf%C3%A9/%C3%A9%20%22%3C%3E%5C%5E%60%7B%7C%7D%25"},
        {"http://site/./a/%2e/b/../c//d/.", "http://site/a/b/../c//d/."},
        {"https://Site.:443/A!#$&'()*+,:;=@[]/", "https://Site.:443/A!#$&'()*+,:;=@[]/"},
    };
    store_secret_t secret;
    memset(&secret, 'k', sizeof secret);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        uint32_t hash;
        assert_true(disk_path_hash(&secret, slice_of(cases[i][0]), &hash));
        assert_int_equal(hash, (uint32_t)hash_bytes(&secret, slice_of(cases[i][1])));
    }
}

static void purges_without_end_neither_empty_it_nor_are_forgotten(void **state)
{
    tier_t *tier = *state;
    tier_fill_pages(tier, 0, 200, 100);
    tier_fill(tier, A "\nslice 1", .size = 100);
    tier_fill(tier, "http://site/%61", .size = 100);
    tier_purge(tier, .keys = &SLICE(A), .key_count = 1);
    for (size_t i = 100; i < 6000; i++) {
        slice_t key = slice_of(tier_page(i));
        tier_purge(tier, .keys = &key, .key_count = 1, .tags = &key, .tag_count = 1);
        if (i % 50 == 0)
            tier_settle(tier);
    }
    tier_settle(tier);
    assert_in_range(tier->fake.file[DISK_DATA].reads, 102, 150); /* those that a purge may have named */
    assert_int_equal(disk_describe(tier->disk).entries, 100);
    tier_crash_and_start(tier);
    assert_int_equal(tier_count_pages(tier, 0, 100), 100);
    assert_int_equal(disk_describe(tier->disk).entries, 100);
}

static void more_purges_than_the_journal_holds_empty_it(void **state)
{
    tier_t *tier = *state;
    tier_fill_pages(tier, 0, 10, 100);
    for (size_t i = 5; i < 5000; i++) {
        slice_t key = slice_of(tier_page(i));
        tier_purge(tier, .keys = &key, .key_count = 1);
    }
    assert_true(disk_commit(tier->disk, (stream_position_t){0}));
    assert_int_equal(tier->events[DISK_FLOODED], 1);
    assert_int_equal(tier_fill_pages(tier, 100, 1, 100), 1);
    tier_crash_and_start(tier);
    assert_int_equal(tier_count_pages(tier, 0, 101), 1);
}

static void a_hand_over_that_fails_loses_no_purge(void **state)
{
    tier_t *tier = *state;
    tier_fill(tier, A, .size = 100);
    tier_fill(tier, B, .size = 100);
    disk_freeze(tier->disk, true);
    uint64_t written = disk_describe(tier->disk).bytes_written;
    tier_purge(tier, .keys = &SLICE(A), .key_count = 1);
    assert_false(tier_fill(tier, tier_page(0), .size = 100));
    tier_settle(tier);
    assert_true(disk_describe(tier->disk).bytes_written == written && tier_has(tier, B));
    disk_thaw(tier->disk);
    tier_crash_and_start(tier);
    assert_true(!tier_has(tier, A) && tier_has(tier, B));
}

static void a_replacement_during_the_load_spares_other_slices(void **state)
{
    tier_t *tier = *state;
    tier_fill(tier, A "\n1", .version = 1);
    tier_fill(tier, A "\n2", .version = 1);
    tier_stop(tier);
    tier_open(tier);
    assert_false(tier_fill(tier, A "\n1", .version = 2));
    tier_crash_and_start(tier);
    assert_false(tier_has(tier, A "\n1"));
    assert_true(tier_has(tier, A "\n2"));
}

static bool must_wait_to_replace(tier_t *tier, const char *key)
{
    tier_fetch_t fetch;
    tier_begin_fetch(tier, &fetch, (page_t){.key = key});
    bool must_wait = tier_displace(tier, &fetch);
    tier_end_fetch(tier, &fetch, false, false);
    return must_wait;
}

static void a_replacement_waits_for_any_erasure_of_its_key(void **state)
{
    tier_t *tier = *state;
    tier_fill(tier, A, .size = 100);
    tier_fill(tier, B, .size = 100);
    tier_settle(tier);
    assert_true(must_wait_to_replace(tier, A) && must_wait_to_replace(tier, A));
    tier_settle(tier);
    assert_false(must_wait_to_replace(tier, A));

    tier_purge(tier, .keys = &SLICE(B), .key_count = 1);
    assert_false(disk_sweep_some(tier->disk, tier_time.monotonic));
    assert_true(disk_sweep_some(tier->disk, tier_time.monotonic + MINUTE));
    assert_int_equal(disk_describe(tier->disk).entries, 0);
    assert_true(must_wait_to_replace(tier, B));
}

static void what_the_tail_has_passed_needs_no_erasure(void **state)
{
    tier_t *tier = *state;
    tier_fill_pages(tier, 0, 300, 8000);
    tier_fill(tier, A, .size = 100 * KIB);
    assert_true(tier_fill(tier, A, .size = 100 * KIB));
    assert_false(must_wait_to_replace(tier, tier_page(0)));
    tier_crash_and_start(tier);
    assert_false(tier_has(tier, tier_page(0)));
}

static void a_purge_that_was_lost_shields_no_record_from_the_next(void **state)
{
    tier_t *tier = *state;
    tier_purge(tier, .keys = &SLICE(B), .key_count = 1);
    tier_fill(tier, A, .size = 100);
    disk_sync(tier->disk, tier_time.monotonic);
    tier_crash_and_start(tier);
    assert_true(tier_has(tier, A));
    tier_purge(tier, .keys = &SLICE(A), .key_count = 1);
    assert_false(tier_has(tier, A));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        tier_test(purges_without_end_neither_empty_it_nor_are_forgotten),
        tier_test(more_purges_than_the_journal_holds_empty_it),
        tier_test(a_hand_over_that_fails_loses_no_purge),
        tier_test(a_replacement_during_the_load_spares_other_slices),
        tier_test(a_replacement_waits_for_any_erasure_of_its_key),
        tier_test(what_the_tail_has_passed_needs_no_erasure),
        tier_test(a_purge_that_was_lost_shields_no_record_from_the_next),
        cmocka_unit_test(a_renewal_does_not_move_into_the_record_of_a_namesake),
        cmocka_unit_test(a_predecessor_purges_what_its_successor_has_renewed),
        cmocka_unit_test(no_crash_at_the_end_of_a_hand_over_undoes_what_came_during_it),
        cmocka_unit_test(steady_purges_by_tag_keep_the_disk_mostly_idle),
        cmocka_unit_test(the_normal_spelling_is_part_of_the_format),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
