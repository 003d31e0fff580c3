/* An index of numbers, each with its address as its key and its value as its hash. */
#pragma once

#include "store/memory/index.h"
#include "t/unit/unit.h"

enum { NUMBER_COUNT = 70000 };

typedef struct {
    index_t index;
    epochs_t epochs;
    /* Random, and not in the index at first. */
    uint64_t values[NUMBER_COUNT];
} numbers_t;

/* These give a test a `numbers_t` as its state. */
#define numbers_test(name) cmocka_unit_test_setup_teardown(name, numbers_set_up, numbers_tear_down)
int numbers_set_up(void **state);
int numbers_tear_down(void **state);

bool numbers_has(const numbers_t *numbers, size_t i);
bool numbers_add(numbers_t *numbers, size_t i);
void numbers_remove(numbers_t *numbers, size_t i);
void numbers_free_old_tables(numbers_t *numbers);
