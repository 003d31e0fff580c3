#include "t/unit/store/numbers.h"

static bool is_at(const void *item, slice_t key)
{
    return item == key.data;
}

static uint64_t value_of(const void *item, const void *context)
{
    (void)context;
    return *(const uint64_t *)item;
}

int numbers_set_up(void **state)
{
    numbers_t *numbers = *state = allocate_lines(sizeof *numbers);
    if (!numbers)
        return -1;
    uint64_t seed = 1;
    for (size_t i = 0; i < NUMBER_COUNT; i++)
        numbers->values[i] = random_next(&seed);
    epoch_init(&numbers->epochs);
    index_options_t options = {.has_key = is_at, .hash = value_of, .epochs = &numbers->epochs};
    return index_init(&numbers->index, &options) ? 0 : -1;
}

int numbers_tear_down(void **state)
{
    numbers_t *numbers = *state;
    numbers_free_old_tables(numbers);
    index_destroy(&numbers->index);
    free(numbers);
    return 0;
}

bool numbers_has(const numbers_t *numbers, size_t i)
{
    const uint64_t *value = &numbers->values[i];
    return index_find(&numbers->index, *value, (slice_t){(const char *)value, sizeof *value}) == value;
}

bool numbers_add(numbers_t *numbers, size_t i)
{
    return index_insert(&numbers->index, numbers->values[i], &numbers->values[i]);
}

void numbers_remove(numbers_t *numbers, size_t i)
{
    index_replace(&numbers->index, numbers->values[i], &numbers->values[i], NULL);
}

void numbers_free_old_tables(numbers_t *numbers)
{
    garbage_t garbage;
    epoch_collect(&numbers->epochs, &garbage, 0);
    garbage_destroy_tables(&garbage);
}
