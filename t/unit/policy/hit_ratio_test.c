/* What each policy makes of the kinds of traffic that tell policies apart. */
#include "t/unit/policy/workload.h"

enum { CAPACITY = 500, REQUESTS = 40000, ONE_OFF = 1 << 30, HOT_KEYS = 300, SIZED_CAPACITY = 4 << 20 };

static uint64_t zipf(uint64_t *seed, uint64_t index)
{
    (void)index;
    return workload_zipf(seed, 20000);
}

static uint64_t hot_set(uint64_t *seed, uint64_t index)
{
    (void)index;
    return random_below(seed, HOT_KEYS);
}

static uint64_t each_hot_key(__attribute__((unused)) uint64_t *seed, uint64_t index)
{
    return index % HOT_KEYS;
}

static uint64_t scan(__attribute__((unused)) uint64_t *seed, uint64_t index)
{
    return ONE_OFF + index;
}

static uint64_t loop(__attribute__((unused)) uint64_t *seed, uint64_t index)
{
    return index % (2 * CAPACITY);
}

static uint64_t phases(uint64_t *seed, uint64_t index)
{
    return zipf(seed, index) + index / (REQUESTS / 4) * ONE_OFF;
}

/* Each key is asked for twice, about 400 requests and as many other keys apart, so frequency only misleads. */
static uint64_t echoes(__attribute__((unused)) uint64_t *seed, uint64_t index)
{
    return ONE_OFF + index / 2 - index % 2 * 200;
}

static double hit_ratio(policy_kind_t kind, workload_t workload)
{
    return workload_run((policy_options_t){.kind = kind, .capacity = CAPACITY}, workload, REQUESTS, false).requests;
}

static double window_of(const replay_t *replay)
{
    policy_description_t description;
    policy_describe(replay_policy(replay), &description);
    return description.climber.now.window_fraction;
}

/* Asks a cache of `capacity` for each letter, and spells the hits in capitals. */
static void assert_hits(policy_kind_t kind, uint64_t capacity, const char *expected)
{
    replay_t *replay = replay_create(&(policy_options_t){.kind = kind, .capacity = capacity});
    for (const char *letter = expected; *letter; letter++)
        assert_int_equal(replay_request(replay, workload_hash(*letter | ' '), 1),
                         *letter & ' ' ? REPLAY_MISS : REPLAY_HIT);
    replay_destroy(replay);
}

static void the_baselines_evict_as_their_papers_say(void **state)
{
    (void)state;
    assert_hits(POLICY_LRU, 3, "abcCBAdc");
    /* The hand clears all three bits and comes back to the first. */
    assert_hits(POLICY_CLOCK, 3, "abcCBAdCBa");
    /* Two hits promote a, and b's ghost lets it into the main queue, where both outlast a scan. */
    assert_hits(POLICY_S3_FIFO, 10, "aAAbcdefghijkblmnopqrstuvwxyzAB");
}

static void popular_keys_are_kept(void **state)
{
    (void)state;
    double lru = hit_ratio(POLICY_LRU, zipf), s3_fifo = hit_ratio(POLICY_S3_FIFO, zipf);
    assert_between(hit_ratio(POLICY_CLOCK, zipf), lru, s3_fifo);
    assert_between(hit_ratio(POLICY_W_TINYLFU_CLASSIC, zipf), lru + 0.04, 1);
    assert_between(hit_ratio(POLICY_W_TINYLFU, zipf), s3_fifo, 1);
}

static void a_scan_leaves_the_hot_set_in_place(void **state)
{
    (void)state;
    for (policy_kind_t kind = 0; kind < POLICY_KIND_COUNT; kind++) {
        replay_t *replay = replay_create(&(policy_options_t){.kind = kind, .capacity = CAPACITY});
        workload_replay(replay, hot_set, 0, 10 * HOT_KEYS, false);
        workload_replay(replay, scan, 0, 3 * CAPACITY, false);
        double kept = workload_replay(replay, each_hot_key, 0, HOT_KEYS, false).requests;
        if (kind == POLICY_LRU || kind == POLICY_CLOCK)
            assert_between(kept, 0, 0);
        else
            assert_between(kept, 0.95, 1);
        replay_destroy(replay);
    }
}

static uint64_t each_hot_key_thrice(uint64_t *seed, uint64_t index)
{
    return each_hot_key(seed, index / 3);
}

/* Here the forecast has only seen keys go quiet, and has every reason to think that the hot set is dead. */
static void a_long_scan_spares_even_keys_that_came_in_bursts(void **state)
{
    (void)state;
    replay_t *replay = replay_create(&(policy_options_t){.capacity = CAPACITY});
    workload_replay(replay, each_hot_key_thrice, 0, 6 * HOT_KEYS, false);
    workload_replay(replay, scan, 0, 20 * CAPACITY, false);
    assert_between(workload_replay(replay, each_hot_key, 0, HOT_KEYS, false).requests, 0.95, 1);
    replay_destroy(replay);
}

static void half_of_a_loop_twice_the_cache_is_kept(void **state)
{
    (void)state;
    assert_between(hit_ratio(POLICY_LRU, loop), 0, 0);
    assert_between(hit_ratio(POLICY_W_TINYLFU_CLASSIC, loop), 0.4, 0.5);
    assert_between(hit_ratio(POLICY_W_TINYLFU, loop), 0.4, 0.5);
}

static void old_favourites_give_way_after_a_change_of_phase(void **state)
{
    (void)state;
    assert_between(hit_ratio(POLICY_W_TINYLFU, phases), hit_ratio(POLICY_LRU, phases) + 0.03, 1);
}

static void the_window_comes_back_from_either_end(void **state)
{
    (void)state;
    replay_t *replay = replay_create(&(policy_options_t){.capacity = CAPACITY});
    for (uint64_t start = 0; start < 4 * REQUESTS; start += 2 * REQUESTS) {
        workload_replay(replay, loop, 0, REQUESTS, false);
        assert_between(window_of(replay), 0.01, 0.05);
        assert_between(workload_replay(replay, loop, 0, 4000, false).requests, 0.45, 0.5);

        workload_replay(replay, echoes, start, start + REQUESTS, false);
        assert_between(window_of(replay), 0.2, 0.8);
        assert_between(workload_replay(replay, echoes, start + REQUESTS, start + REQUESTS + 4000, false).requests, 0.45,
                       0.5);
    }
    replay_destroy(replay);
}

static tally_t sized_ratios(policy_kind_t kind, policy_goal_t goal)
{
    return workload_run((policy_options_t){kind, goal, .capacity = SIZED_CAPACITY}, zipf, REQUESTS, true);
}

static void the_goal_trades_hits_against_bytes(void **state)
{
    (void)state;
    tally_t balanced = sized_ratios(POLICY_W_TINYLFU, POLICY_BALANCED);
    assert_between(sized_ratios(POLICY_W_TINYLFU, POLICY_REQUESTS).requests, balanced.requests + 0.005, 1);
    assert_between(sized_ratios(POLICY_W_TINYLFU, POLICY_BYTES).bytes, balanced.bytes + 0.005, 1);
    assert_between(balanced.requests, sized_ratios(POLICY_S3_FIFO, POLICY_BALANCED).requests + 0.05, 1);
    assert_between(balanced.bytes, sized_ratios(POLICY_LRU, POLICY_BALANCED).bytes + 0.03, 1);
}

static void a_large_one_off_evicts_nothing_but_a_popular_one_gets_in(void **state)
{
    (void)state;
    replay_t *replay = replay_create(&(policy_options_t){.capacity = SIZED_CAPACITY});
    workload_replay(replay, zipf, 0, REQUESTS, true);
    uint64_t weight = policy_weight(replay_policy(replay)), hash = workload_hash(ONE_OFF);
    assert_int_equal(replay_request(replay, hash, SIZED_CAPACITY / 8), REPLAY_MISS);
    assert_int_equal(policy_weight(replay_policy(replay)), weight);

    unsigned misses = 0;
    for (unsigned i = 0; i < 200; i++) {
        workload_replay(replay, zipf, 20 * i, 20 * (i + 1), true);
        misses += replay_request(replay, hash, SIZED_CAPACITY / 8) == REPLAY_MISS;
    }
    assert_in_range(misses, 1, 30);
    replay_destroy(replay);
}

static void a_small_idle_cache_still_shows_its_climber(void **state)
{
    (void)state;
    replay_t *replay = replay_create(&(policy_options_t){.capacity = CAPACITY});
    workload_replay(replay, each_hot_key, 0, 100 * HOT_KEYS, false);
    policy_description_t description;
    policy_describe(replay_policy(replay), &description);
    assert_int_equal(description.climber.history_size, POLICY_HISTORY_SIZE);
    assert_between(description.climber.history[POLICY_HISTORY_SIZE - 1].hit_rate, 1, 1);
    assert_int_equal(description.rejected, 0);
    assert_int_equal(description.admitted + description.segments[POLICY_WINDOW].entries, HOT_KEYS);
    replay_destroy(replay);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_baselines_evict_as_their_papers_say),
        cmocka_unit_test(popular_keys_are_kept),
        cmocka_unit_test(a_scan_leaves_the_hot_set_in_place),
        cmocka_unit_test(a_long_scan_spares_even_keys_that_came_in_bursts),
        cmocka_unit_test(half_of_a_loop_twice_the_cache_is_kept),
        cmocka_unit_test(old_favourites_give_way_after_a_change_of_phase),
        cmocka_unit_test(the_window_comes_back_from_either_end),
        cmocka_unit_test(the_goal_trades_hits_against_bytes),
        cmocka_unit_test(a_large_one_off_evicts_nothing_but_a_popular_one_gets_in),
        cmocka_unit_test(a_small_idle_cache_still_shows_its_climber),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
