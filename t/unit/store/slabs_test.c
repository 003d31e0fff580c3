#include "store/memory/slabs.h"

#include "t/unit/unit.h"

enum { BLOCKS = 30000 };

static char *blocks[BLOCKS];

static void blocks_do_not_overlap_and_all_memory_comes_back(void **state)
{
    (void)state;
    slabs_t slabs;
    slabs_init(&slabs);
    uint64_t seed = 1;
    for (size_t step = 0; step < 6 * BLOCKS; step++) {
        bool is_draining = step >= 5 * BLOCKS;
        size_t i = is_draining ? step % BLOCKS : step < BLOCKS ? step : random_below(&seed, BLOCKS);
        size_t size = SLABS_UP_TO - i % 48 * SLABS_STEP;
        char expected[SLABS_UP_TO];
        memset(expected, (int)(i % 251), size);
        if (blocks[i]) {
            assert_int_equal(memcmp(blocks[i], expected, size), 0);
            slabs_free(&slabs, blocks[i]);
            blocks[i] = NULL;
        } else if (!is_draining) {
            blocks[i] = memcpy(slabs_allocate(&slabs, size), expected, size);
        }
    }
    assert_int_equal(slabs.active, 0);
    slabs_destroy(&slabs);
}

static void moving_sparse_blocks_empties_slabs(void **state)
{
    (void)state;
    enum { SIZE = 360 };
    slabs_t slabs;
    slabs_init(&slabs);
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = slabs_allocate(&slabs, SIZE);
    assert_in_range(slabs.active, BLOCKS * SIZE, BLOCKS * (SIZE + 6));
    for (size_t i = BLOCKS; i-- > 0;)
        if (i % 10 != 0)
            slabs_free(&slabs, blocks[i]);
    for (size_t i = 0; i < 3 * BLOCKS; i += 10) {
        char *old = blocks[i % BLOCKS];
        if (slabs_is_sparse(&slabs, old)) {
            blocks[i % BLOCKS] = slabs_allocate(&slabs, SIZE);
            slabs_free(&slabs, old);
        }
    }
    assert_in_range(slabs.active, 0, BLOCKS * SIZE / 8);
    slabs_destroy(&slabs);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(blocks_do_not_overlap_and_all_memory_comes_back),
        cmocka_unit_test(moving_sparse_blocks_empties_slabs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
