/* The default policy: W-TinyLFU whose contest weighs frequency, idleness and size. An object's worth is
 *
 *     frequency * forecast / size ^ exponent
 *
 * The sketch's frequency is steady but slow, and the forecast (forecast.h) is quick but sees only classes of objects,
 * so each covers the other's errors. Worths are kept as logarithms, which makes them cheap to compare.
 *
 * A scan would teach the forecast that everything cached is dead, merely because it has to wait. So the forecast's
 * clock stops for a scan, and frequency decides alone, as in the classic policy, with size to break ties. */
#include <math.h>
#include <string.h>
#include <sys/param.h>

#include "policy/mix.h"
#include "policy/segments.h"

#define FIRST_WINDOW 0.02

enum {
    ENTRIES_PER_BLOCK = 3,
    /* The forecast accounts for recency, so the sketch can be halved seldom. */
    SAMPLE_PER_ENTRY = 24,
    MIN_CLIMB_SAMPLE = 200,
    VICTIM_SAMPLE = 32,
    /* A miss counts as a repeat from this frequency up. Less may be only the noise that a scan leaves in the sketch. */
    SURE_REPEAT = 8,
    /* More than any difference that size makes to a worth. */
    SCAN_WORTH_PER_USE = 64,
    LONG_IDLE = 1 << 30,
};

/* Even `bytes` leans a little to small objects: evicting a large one frees more room than was needed. */
static const float size_exponents[POLICY_GOAL_COUNT] = {
    [POLICY_BALANCED] = 0.7F, [POLICY_REQUESTS] = 1.25F, [POLICY_BYTES] = 0.1F};

static bool start(policy_t *policy)
{
    climber_init(&policy->climber, FIRST_WINDOW);
    return forecast_init(&policy->forecast, policy->options.seed) &&
           sketch_init(&policy->sketch,
                       (sketch_options_t){ENTRIES_PER_BLOCK, SAMPLE_PER_ENTRY, .minimal_increment = true,
                                          .doorkeeper = policy->options.doorkeeper});
}

static void count(policy_t *policy, uint64_t hash, bool hit)
{
    unsigned frequency = policy->last_frequency = sketch_add(&policy->sketch, hash);
    scan_observe(&policy->scan, hash, hit || frequency >= SURE_REPEAT, sketch_sample_size(&policy->sketch));
    if (!scan_is_under_way(&policy->scan))
        forecast_observe(&policy->forecast, hash, frequency, policy->nodes.count);
    if (climber_count(&policy->climber, hit, MAX(MIN_CLIMB_SAMPLE, policy->nodes.count)))
        climber_follow_contests(&policy->climber);
}

/* A node keeps the frequency of its last request, so that judging it needs no visit to the sketch. */
static void stamp(const policy_t *policy, policy_node_t *node, unsigned frequency)
{
    node->uses = MIN(frequency, SKETCH_MAX_COUNT) & SKETCH_MAX_COUNT;
    node->used_at = policy->forecast.now;
}

static void restore(const policy_t *policy, policy_node_t *node)
{
    stamp(policy, node, sketch_estimate(&policy->sketch, node->hash));
}

/* Exact at powers of two and straight between them, read off the exponent and mantissa of a float. */
static float rough_log2(uint64_t number)
{
    float value = (float)(int64_t)number;
    int32_t bits;
    memcpy(&bits, &value, sizeof(bits));
    return (float)bits * 0x1p-23F - 127;
}

static float worth(const policy_t *policy, const policy_node_t *node)
{
    float cost = size_exponents[policy->options.optimize] * rough_log2(policy_node_weight(node));
    if (scan_is_under_way(&policy->scan))
        return (float)(node->uses * SCAN_WORTH_PER_USE) - cost;
    return rough_log2(MAX(node->uses, 1U)) + forecast_log_rate(&policy->forecast, node->uses, node->used_at) - cost;
}

/* Drawing all the nodes before any is read lets their cache misses overlap. */
static void draw_sample(policy_t *policy, policy_node_t *sample[VICTIM_SAMPLE])
{
    for (size_t i = 0; i < VICTIM_SAMPLE; i++) {
        sample[i] = node_table_at(&policy->nodes, 1 + mix_below(&policy->random, policy->nodes.count));
        __builtin_prefetch(sample[i]);
    }
}

static policy_node_t *find_victim(policy_t *policy)
{
    policy_node_t *sample[VICTIM_SAMPLE], *victim = segments_coldest_of_main(policy);
    draw_sample(policy, sample);
    float least = worth(policy, victim);
    for (size_t i = 0; i < VICTIM_SAMPLE; i++) {
        float value = sample[i]->segment == POLICY_WINDOW ? INFINITY : worth(policy, sample[i]);
        if (value < least) {
            least = value;
            victim = sample[i];
        }
    }
    return victim;
}

/* Whether main seems to hold `room` bytes that are worth less than `bar`, as `victim` is. */
static bool has_room_below(policy_t *policy, float bar, const policy_node_t *victim, uint64_t room)
{
    double stands_for = fmax((double)policy->nodes.count / VICTIM_SAMPLE, 1);
    double wanted = (double)room / stands_for - (double)policy_node_weight(victim);
    if (wanted <= 0)
        return true;
    policy_node_t *sample[VICTIM_SAMPLE];
    draw_sample(policy, sample);
    for (size_t i = 0; i < VICTIM_SAMPLE; i++)
        if (sample[i]->segment != POLICY_WINDOW && worth(policy, sample[i]) < bar)
            wanted -= (double)policy_node_weight(sample[i]);
    return wanted <= 0;
}

static bool wins(policy_t *policy, const policy_node_t *candidate, const policy_node_t *victim, uint64_t room)
{
    float bar = worth(policy, candidate);
    bool won = bar > worth(policy, victim) && has_room_below(policy, bar, victim, room);
    /* The climber counts a candidate only up to the window's size, so that one huge object does not decide a sample. */
    double window = policy->climber.now.window_fraction * (double)policy->capacity;
    climber_count_contest(&policy->climber, won, fmin((double)policy_node_weight(candidate), window));
    return won;
}

static const contest_t contest = {find_victim, wins};

static bool would_admit(policy_t *policy, uint64_t hash, uint64_t weight)
{
    policy_node_t candidate;
    policy_node_init(&candidate, hash, weight);
    /* Its own request is yet to be counted. */
    stamp(policy, &candidate, sketch_estimate(&policy->sketch, hash) + 1);
    return segments_would_admit(policy, &contest, &candidate);
}

static void hit(policy_t *policy, policy_node_t *node)
{
    stamp(policy, node, policy->last_frequency);
    segments_hit(policy, node);
}

static void insert(policy_t *policy, policy_node_t *node)
{
    stamp(policy, node, policy->last_frequency);
    /* The forecast's clock stops during a scan, so the scan's objects would seem the most recently used when it ends.
     * They are dated back instead. */
    if (scan_is_under_way(&policy->scan))
        node->used_at -= LONG_IDLE;
    segments_insert(policy, node);
}

static policy_choice_t choose(policy_t *policy)
{
    return segments_choose(policy, &contest);
}

const policy_rules_t policy_w_tinylfu = {
    .name = "w-tinylfu",
    .start = start,
    .count = count,
    .hit = hit,
    .would_admit = would_admit,
    .insert = insert,
    .restore = restore,
    .choose = choose,
    .share = segments_share,
};
