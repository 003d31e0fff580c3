#include "t/unit/policy/workload.h"

#include <math.h>

uint64_t workload_zipf(uint64_t *seed, uint64_t keys)
{
    return (uint64_t)pow((double)keys + 1, (double)(random_next(seed) >> 11) * 0x1p-53) - 1;
}

uint64_t workload_hash(uint64_t key)
{
    return random_next(&key);
}

uint64_t workload_size(uint64_t key)
{
    return UINT64_C(256) << workload_hash(~key) % 10;
}

tally_t workload_replay(replay_t *replay, workload_t workload, uint64_t first, uint64_t end, bool sized)
{
    tally_t all = {0}, hits = {0};
    for (uint64_t index = first, seed = first; index < end; index++) {
        uint64_t key = workload(&seed, index), size = sized ? workload_size(key) : 1;
        tally_add(&all, size);
        if (replay_request(replay, workload_hash(key), size) == REPLAY_HIT)
            tally_add(&hits, size);
    }
    return tally_ratio(hits, all);
}

tally_t workload_run(policy_options_t options, workload_t workload, uint64_t requests, bool sized)
{
    replay_t *replay = replay_create(&options);
    assert_non_null(replay);
    tally_t ratio = workload_replay(replay, workload, 0, requests, sized);
    replay_destroy(replay);
    return ratio;
}

void assert_between_at(double value, double low, double high, const char *file, int line)
{
    if (value >= low && value <= high)
        return;
    print_error("%g is not between %g and %g\n", value, low, high);
    _fail(file, line);
}
