#include "policy/sizing.h"
#include "t/unit/policy/workload.h"

enum { REQUESTS = 50000, MEMORY = 16 << 20 };

static uint64_t zipf(uint64_t *seed, uint64_t index)
{
    (void)index;
    return workload_zipf(seed, 100000);
}

/* Runs a real cache with an estimator beside it. */
static sizing_report_t estimate(policy_options_t options, uint64_t requests)
{
    replay_t *real = replay_create(&options);
    sizing_t *sizing = sizing_create(&options);
    for (uint64_t index = 0, seed = 0; index < requests; index++) {
        uint64_t key = zipf(&seed, index), hash = workload_hash(key), size = workload_size(key);
        sizing_record(sizing, hash, size, replay_request(real, hash, size) == REPLAY_HIT);
        assert_true(sizing_footprint(sizing) <= sizing_allowance(sizing));
    }
    sizing_report_t report;
    sizing_report(sizing, &report);
    sizing_destroy(sizing);
    replay_destroy(real);
    return report;
}

static void the_estimates_are_within_three_points_of_full_replays(void **state)
{
    (void)state;
    static const policy_kind_t kinds[] = {POLICY_W_TINYLFU, POLICY_LRU};
    for (size_t i = 0; i < 2; i++) {
        policy_options_t options = {.kind = kinds[i], .capacity = MEMORY};
        sizing_report_t report = estimate(options, REQUESTS);
        assert_true(report.reliable);
        for (size_t point = 0; point < SIZING_POINT_COUNT; point++) {
            options.capacity = (uint64_t)MEMORY / 4 << point;
            assert_int_equal(report.points[point].memory, options.capacity);
            tally_t truth = workload_run(options, zipf, REQUESTS, true);
            assert_between(report.points[point].hit_ratio, truth.requests - 0.03, truth.requests + 0.03);
            assert_between(report.points[point].byte_hit_ratio, truth.bytes - 0.03, truth.bytes + 0.03);
        }
    }
}

static void a_few_requests_are_too_few_to_tell(void **state)
{
    (void)state;
    policy_options_t options = {.capacity = MEMORY};
    assert_false(estimate(options, 100).reliable);
    sizing_report_t report = estimate(options, 0);
    assert_false(report.reliable);
    assert_between(report.points[0].hit_ratio, 0, 0);
}

static void the_least_allowance_is_enough(void **state)
{
    (void)state;
    assert_true(estimate((policy_options_t){.doorkeeper = true, .capacity = MEMORY / 4}, REQUESTS).reliable);
}

static void heavy_traffic_is_sampled_lightly(void **state)
{
    (void)state;
    sizing_t *sizing = sizing_create(&(policy_options_t){.capacity = UINT64_C(1) << 30});
    assert_in_range(sizing_allowance(sizing), 1, (1 << 30) / 100);
    for (uint64_t index = 0; index < 1500000; index++)
        sizing_record(sizing, workload_hash(index % 1000), 1000, index >= 1000);
    sizing_report_t report;
    sizing_report(sizing, &report);
    assert_between(report.sample_rate, 0.025, 1.0 / 32);
    assert_between(report.points[0].hit_ratio, 0.999, 1);
    sizing_destroy(sizing);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_estimates_are_within_three_points_of_full_replays),
        cmocka_unit_test(a_few_requests_are_too_few_to_tell),
        cmocka_unit_test(the_least_allowance_is_enough),
        cmocka_unit_test(heavy_traffic_is_sampled_lightly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
