#include "proxy/net/alarm_heap.h"
#include "t/unit/unit.h"

enum { ALARMS = 200 };

static void alarms_ring_exactly_when_a_plain_table_says(void **state)
{
    (void)state;
    alarm_heap_t heap = {0};
    alarm_t alarms[ALARMS] = {0};
    nanos_t due[ALARMS] = {0}; /* 0 for one that is not set */
    uint64_t seed = 3;
    size_t rung = 0;
    for (nanos_t now = 1; now < 20000; now++) {
        size_t chosen = random_below(&seed, ALARMS);
        due[chosen] = random_below(&seed, 5) ? now + (nanos_t)random_below(&seed, 400) : 0;
        if (due[chosen])
            alarm_heap_set(&heap, &alarms[chosen], due[chosen]);
        else
            alarm_heap_remove(&heap, &alarms[chosen]);

        for (alarm_t *alarm; (alarm = alarm_heap_pop(&heap, now)); rung++) {
            assert_int_equal(due[alarm - alarms], now);
            due[alarm - alarms] = 0;
        }
        for (size_t i = 0; i < ALARMS; i++)
            assert_true(due[i] == 0 || (due[i] > now && alarm_heap_next(&heap) <= due[i]));
    }
    assert_true(rung > 1000);
    alarm_heap_free(&heap);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(alarms_ring_exactly_when_a_plain_table_says)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
