/* W-TinyLFU as published and as Caffeine runs it: the admission contest (segments.h) compares frequencies and ignores
 * sizes. */
#include <sys/param.h>

#include "policy/mix.h"
#include "policy/segments.h"

#define FIRST_WINDOW 0.01

enum {
    ENTRIES_PER_BLOCK = 8,
    SAMPLE_PER_ENTRY = 10,
    MIN_CLIMB_SAMPLE = 100,
    /* A candidate this frequent is sometimes admitted though it lost, so that one victim with an inflated count cannot
     * keep every candidate out. */
    WARM_FREQUENCY = 6,
    WARM_ODDS = 128,
};

static bool start(policy_t *policy)
{
    climber_init(&policy->climber, FIRST_WINDOW);
    return sketch_init(&policy->sketch,
                       (sketch_options_t){ENTRIES_PER_BLOCK, SAMPLE_PER_ENTRY, .minimal_increment = false,
                                          .doorkeeper = policy->options.doorkeeper});
}

static void count(policy_t *policy, uint64_t hash, bool hit)
{
    sketch_add(&policy->sketch, hash);
    uint64_t length = MAX(MIN_CLIMB_SAMPLE, (uint64_t)SAMPLE_PER_ENTRY * policy->nodes.count);
    if (climber_count(&policy->climber, hit, length))
        climber_climb(&policy->climber);
}

static bool wins(policy_t *policy, const policy_node_t *candidate, const policy_node_t *victim, uint64_t room)
{
    (void)room;
    /* A candidate that is asked about before its insert has yet to have its request counted. */
    unsigned frequency = sketch_estimate(&policy->sketch, candidate->hash) + !policy_node_is_linked(candidate);
    return frequency > sketch_estimate(&policy->sketch, victim->hash) ||
           (frequency >= WARM_FREQUENCY && mix_below(&policy->random, WARM_ODDS) == 0);
}

static const contest_t contest = {segments_coldest_of_main, wins};

static bool would_admit(policy_t *policy, uint64_t hash, uint64_t weight)
{
    policy_node_t candidate;
    policy_node_init(&candidate, hash, weight);
    return segments_would_admit(policy, &contest, &candidate);
}

static policy_choice_t choose(policy_t *policy)
{
    return segments_choose(policy, &contest);
}

const policy_rules_t policy_w_tinylfu_classic = {
    .name = "w-tinylfu-classic",
    .start = start,
    .count = count,
    .hit = segments_hit,
    .would_admit = would_admit,
    .insert = segments_insert,
    .choose = choose,
    .share = segments_share,
};
