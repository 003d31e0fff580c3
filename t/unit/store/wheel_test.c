#include "store/memory/wheel.h"

#include <stdlib.h>

#include "t/unit/unit.h"

enum { TIMERS = 500 };
static const nanos_t FINEST_TICK = (nanos_t)1 << 30;

/* The model is the list of scheduled deadlines, sorted when it is asked for its first. */
typedef struct {
    wheel_t wheel;
    wheel_timer_t timers[TIMERS];
    bool is_scheduled[TIMERS];
    nanos_t now;
    size_t fired;
} model_t;

static void on_expired(wheel_timer_t *timer, void *context)
{
    model_t *model = context;
    assert_true(model->is_scheduled[timer - model->timers]);
    assert_true(wheel_timer_deadline(timer) <= model->now);
    model->is_scheduled[timer - model->timers] = false;
    model->fired++;
}

static int compare_times(const void *a, const void *b)
{
    return (*(const nanos_t *)a > *(const nanos_t *)b) - (*(const nanos_t *)a < *(const nanos_t *)b);
}

static void assert_matches(const model_t *model)
{
    nanos_t sorted[TIMERS];
    size_t count = 0, in_levels = 0;
    for (size_t i = 0; i < TIMERS; i++)
        if (model->is_scheduled[i])
            sorted[count++] = wheel_timer_deadline(&model->timers[i]);
    qsort(sorted, count, sizeof *sorted, compare_times);
    assert_true(count == 0 || sorted[0] > model->now - FINEST_TICK);
    for (size_t level = 0; level < WHEEL_LEVELS; level++)
        in_levels += model->wheel.counts[level];
    assert_int_equal(in_levels, count);
}

static nanos_t random_duration(uint64_t *seed, unsigned most_bits)
{
    return (nanos_t)random_below(seed, UINT64_C(1) << (28 + random_below(seed, most_bits - 27)));
}

static void change_a_timer(model_t *model, uint64_t *seed)
{
    size_t i = random_below(seed, TIMERS);
    wheel_cancel(&model->wheel, &model->timers[i]);
    model->is_scheduled[i] = random_below(seed, 8) > 0;
    wheel_timer_init(&model->timers[i], model->now - SECOND + random_duration(seed, 52));
    if (model->is_scheduled[i])
        wheel_schedule(&model->wheel, &model->timers[i]);
}

static void timers_fire_within_a_tick_of_their_deadlines(void **state)
{
    (void)state;
    static model_t model;
    for (unsigned step_bits = 30; step_bits <= 50; step_bits += 4) {
        uint64_t seed = step_bits;
        model = (model_t){.now = random_duration(&seed, 55)};
        wheel_init(&model.wheel);
        for (size_t step = 0; step < 2000; step++) {
            change_a_timer(&model, &seed);
            model.now += random_duration(&seed, step_bits);
            while (wheel_advance(&model.wheel, model.now, 3, on_expired, &model) && random_below(&seed, 4) == 0)
                change_a_timer(&model, &seed);
            wheel_advance(&model.wheel, model.now, SIZE_MAX, on_expired, &model);
            assert_matches(&model);
        }
        assert_true(model.fired > 100);
    }
}

static void one_advance_keeps_to_its_budget(void **state)
{
    (void)state;
    static model_t model = {.now = HOUR};
    wheel_init(&model.wheel);
    for (size_t i = 0; i < TIMERS; i++) {
        wheel_timer_init(&model.timers[i], 10 * MINUTE);
        wheel_schedule(&model.wheel, &model.timers[i]);
        model.is_scheduled[i] = true;
    }
    assert_true(wheel_advance(&model.wheel, model.now, 7, on_expired, &model));
    assert_int_equal(model.fired, 7);
    assert_false(wheel_advance(&model.wheel, model.now, TIMERS - 7, on_expired, &model));
}

static void deadlines_are_rounded_up_and_held_in_range(void **state)
{
    (void)state;
    const nanos_t cases[][2] = {{-DAY, 0}, {1, MILLISECOND}, {SECOND - 1, SECOND}, {NEVER - 1, NEVER}, {NEVER, NEVER}};
    static wheel_t wheel;
    wheel_init(&wheel);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        wheel_timer_t timer;
        wheel_timer_init(&timer, cases[i][0]);
        assert_int_equal(wheel_timer_deadline(&timer), cases[i][1]);
        wheel_schedule(&wheel, &timer);
        assert_int_equal(wheel.counts[cases[i][1] == NEVER ? WHEEL_LEVELS - 1 : 0], 1);
        wheel_cancel(&wheel, &timer);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(timers_fire_within_a_tick_of_their_deadlines),
        cmocka_unit_test(one_advance_keeps_to_its_budget),
        cmocka_unit_test(deadlines_are_rounded_up_and_held_in_range),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
