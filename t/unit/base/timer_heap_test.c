#include "proxy/net/timer_heap.h"
#include "t/unit/unit.h"

enum { TIMERS = 200 };

static void timers_fire_exactly_when_a_plain_table_says(void **state)
{
    (void)state;
    timer_heap_t heap = {0};
    loop_timer_t timers[TIMERS] = {0};
    nanos_t due[TIMERS] = {0}; /* 0 for one that is not set */
    uint64_t seed = 3;
    size_t rung = 0;
    for (nanos_t now = 1; now < 20000; now++) {
        size_t chosen = random_below(&seed, TIMERS);
        due[chosen] = random_below(&seed, 5) ? now + (nanos_t)random_below(&seed, 400) : 0;
        if (due[chosen])
            timer_heap_set(&heap, &timers[chosen], due[chosen]);
        else
            timer_heap_remove(&heap, &timers[chosen]);

        for (loop_timer_t *timer; (timer = timer_heap_pop(&heap, now)); rung++) {
            assert_int_equal(due[timer - timers], now);
            due[timer - timers] = 0;
        }
        for (size_t i = 0; i < TIMERS; i++)
            assert_true(due[i] == 0 || (due[i] > now && timer_heap_next(&heap) <= due[i]));
    }
    assert_true(rung > 1000);
    timer_heap_free(&heap);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(timers_fire_exactly_when_a_plain_table_says)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
