/* The default policy: W-TinyLFU with a contest that weighs frequency against size. */
#include <math.h>
#include <sys/param.h>

#include "policy/mix.h"
#include "policy/segments.h"

#define FIRST_WINDOW 0.02

enum { ENTRIES_PER_BLOCK = 2, SAMPLE_PER_ENTRY = 10, MIN_CLIMB_SAMPLE = 100, VICTIM_SAMPLE = 32 };

static const double size_exponents[POLICY_GOAL_COUNT] = {[POLICY_BALANCED] = 0.25, [POLICY_REQUESTS] = 0.75};

static bool start(policy_t *policy)
{
    climber_init(&policy->climber, FIRST_WINDOW);
    return sketch_init(&policy->sketch,
                       (sketch_options_t){ENTRIES_PER_BLOCK, SAMPLE_PER_ENTRY, policy->options.doorkeeper});
}

static void count(policy_t *policy, uint64_t hash, uint64_t weight, policy_node_t *node)
{
    (void)weight;
    sketch_add(&policy->sketch, hash);
    uint64_t length = MAX(MIN_CLIMB_SAMPLE, (uint64_t)SAMPLE_PER_ENTRY * policy->roster.count);
    if (climber_count(&policy->climber, node != NULL, length))
        climber_climb(&policy->climber);
}

static double worth(const policy_t *policy, const policy_node_t *node)
{
    unsigned frequency = sketch_estimate(&policy->sketch, node->hash) + !policy_node_is_linked(node);
    return frequency / pow((double)policy_node_weight(node), size_exponents[policy->options.optimize]);
}

static policy_node_t *victim(policy_t *policy)
{
    policy_node_t *worst = segments_coldest_of_main(policy);
    double least = worth(policy, worst);
    for (unsigned i = 0; i < VICTIM_SAMPLE; i++) {
        policy_node_t *node = roster_at(&policy->roster, 1 + mix_below(&policy->random, policy->roster.count));
        if (node->segment != POLICY_WINDOW && worth(policy, node) < least)
            least = worth(policy, worst = node);
    }
    return worst;
}

static bool wins(policy_t *policy, const policy_node_t *candidate, const policy_node_t *loser, uint64_t room)
{
    (void)room;
    return worth(policy, candidate) > worth(policy, loser);
}

static const contest_t contest = {victim, wins};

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

const policy_rules_t policy_w_tinylfu = {
    .name = "w-tinylfu",
    .start = start,
    .count = count,
    .hit = segments_hit,
    .would_admit = would_admit,
    .insert = segments_insert,
    .choose = choose,
    .share = segments_share,
};
