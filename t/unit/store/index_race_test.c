#include <pthread.h>

#include "t/unit/store/numbers.h"

/* These stay in the index throughout. With the passing ones they fill the smallest table almost to where it grows. */
enum { LASTING = 400, PASSING = 70, READERS = 2 };

typedef struct {
    numbers_t *numbers;
    epoch_reader_t section;
    pthread_barrier_t *start;
    _Atomic bool *stop;
    size_t misses;
} reader_t;

static void *read_lasting_keys(void *argument)
{
    reader_t *reader = argument;
    pthread_barrier_wait(reader->start);
    do {
        epoch_enter(&reader->numbers->epochs, &reader->section);
        for (size_t i = 0; i < LASTING; i++)
            reader->misses += !numbers_has(reader->numbers, i);
        epoch_leave(&reader->section);
    } while (!*reader->stop);
    return NULL;
}

static size_t misses_during(numbers_t *numbers, void (*write)(numbers_t *))
{
    for (size_t i = 0; i < LASTING; i++)
        numbers_add(numbers, i);
    _Atomic bool stop = false;
    pthread_barrier_t start;
    pthread_barrier_init(&start, NULL, READERS + 1);
    reader_t readers[READERS];
    pthread_t threads[READERS];
    for (size_t i = 0; i < READERS; i++) {
        readers[i] = (reader_t){.numbers = numbers, .start = &start, .stop = &stop};
        epoch_add_reader(&numbers->epochs, &readers[i].section);
        assert_int_equal(pthread_create(&threads[i], NULL, read_lasting_keys, &readers[i]), 0);
    }
    pthread_barrier_wait(&start);
    write(numbers);
    stop = true;
    size_t misses = 0;
    for (size_t i = 0; i < READERS; i++) {
        pthread_join(threads[i], NULL);
        epoch_remove_reader(&readers[i].section);
        misses += readers[i].misses;
    }
    pthread_barrier_destroy(&start);
    return misses;
}

static void displace(numbers_t *numbers)
{
    for (size_t i = LASTING; i < NUMBER_COUNT; i++) {
        numbers_add(numbers, i);
        if (i >= LASTING + PASSING)
            numbers_remove(numbers, i - PASSING);
    }
}

static void grow_and_shrink(numbers_t *numbers)
{
    for (size_t round = 0; round < 10; round++) {
        for (size_t i = LASTING; i < 8000; i++)
            numbers_add(numbers, i);
        for (size_t i = LASTING; i < 8000; i++)
            numbers_remove(numbers, i);
        while (index_maintain(&numbers->index, 1))
            numbers_free_old_tables(numbers);
    }
}

static void readers_never_miss_a_key_that_is_being_displaced(void **state)
{
    assert_int_equal(misses_during(*state, displace), 0);
}

static void readers_never_miss_a_key_while_the_table_changes(void **state)
{
    assert_int_equal(misses_during(*state, grow_and_shrink), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        numbers_test(readers_never_miss_a_key_that_is_being_displaced),
        numbers_test(readers_never_miss_a_key_while_the_table_changes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
