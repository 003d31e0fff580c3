#include "t/unit/store/numbers.h"

static void assert_same_contents(const numbers_t *numbers, const bool *present)
{
    size_t expected = 0, scanned = 0;
    for (size_t i = 0; i < NUMBER_COUNT; i++) {
        assert_int_equal(numbers_has(numbers, i), present[i]);
        expected += present[i];
    }
    void *items[INDEX_BUCKET_SLOTS];
    for (size_t position = 0; position < index_buckets(&numbers->index); position++)
        scanned += index_scan(&numbers->index, position, items);
    assert_int_equal(scanned, expected);
    assert_int_equal(numbers->index.count, expected);
}

static void agrees_with_a_plain_map_as_it_grows_and_shrinks(void **state)
{
    numbers_t *numbers = *state;
    static bool present[NUMBER_COUNT];
    uint64_t seed = 2;
    const unsigned percent_present[] = {90, 2, 50, 0};
    for (size_t step = 0; step < 800000; step++) {
        size_t i = random_below(&seed, NUMBER_COUNT / 4);
        bool wanted = random_below(&seed, 100) < percent_present[step / 200000];
        assert_int_equal(numbers_has(numbers, i), present[i]);
        if (wanted && !present[i])
            assert_true(numbers_add(numbers, i));
        if (!wanted && present[i])
            numbers_remove(numbers, i);
        present[i] = wanted;
        if (step % 16 == 0)
            index_maintain(&numbers->index, 1);
        if (step % 50000 == 0)
            assert_same_contents(numbers, present);
    }
    assert_in_range(index_slots(&numbers->index), 0, 1024);
}

static void fills_past_ninety_percent_and_grows_by_steps(void **state)
{
    numbers_t *numbers = *state;
    size_t growths = 0;
    for (size_t i = 0; i < NUMBER_COUNT; i++) {
        size_t slots = index_slots(&numbers->index);
        assert_true(numbers_add(numbers, i));
        if (index_slots(&numbers->index) == slots)
            continue;
        growths++;
        assert_true(i * 100 > slots * 90);
        assert_int_equal(index_buckets(&numbers->index) * INDEX_BUCKET_SLOTS, 3 * slots);
    }
    assert_int_equal(growths, 8);
}

static void ninth_key_with_one_hash_is_refused_without_growing(void **state)
{
    numbers_t *numbers = *state;
    size_t slots = index_slots(&numbers->index);
    for (size_t i = 0; i < 20; i++) {
        numbers->values[i] = 0;
        assert_int_equal(numbers_add(numbers, i), i < 8);
        assert_int_equal(numbers_has(numbers, i), i < 8);
    }
    assert_int_equal(index_slots(&numbers->index), slots);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        numbers_test(agrees_with_a_plain_map_as_it_grows_and_shrinks),
        numbers_test(fills_past_ninety_percent_and_grows_by_steps),
        numbers_test(ninth_key_with_one_hash_is_refused_without_growing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
