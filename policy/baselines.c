/* The simple policies that w-tinylfu is measured against. */
#include "policy/rules.h"

static void insert_in_probation(policy_t *policy, policy_node_t *node)
{
    node_table_add(&policy->nodes, node, POLICY_PROBATION, DEQUE_HOT);
    policy->admitted++;
}

static double share_of_one_segment(const policy_t *policy, policy_segment_t segment)
{
    (void)policy;
    return segment == POLICY_PROBATION;
}

static void lru_hit(policy_t *policy, policy_node_t *node)
{
    node_table_move(&policy->nodes, node, POLICY_PROBATION);
}

static policy_choice_t lru_choose(policy_t *policy)
{
    return (policy_choice_t){node_table_coldest(&policy->nodes, POLICY_PROBATION), POLICY_EVICTED};
}

const policy_rules_t policy_lru = {
    .name = "lru",
    .hit = lru_hit,
    .insert = insert_in_probation,
    .choose = lru_choose,
    .share = share_of_one_segment,
};

/* Sends used nodes round again, with one use less, until it meets an unused one or has moved as many as it may. */
static policy_choice_t sweep(policy_t *policy, policy_segment_t segment)
{
    policy_node_t *node = node_table_coldest(&policy->nodes, segment);
    for (unsigned moves = 0; node->uses && moves < POLICY_MAX_MOVES; moves++) {
        node->uses--;
        node_table_move(&policy->nodes, node, segment);
        node = node_table_coldest(&policy->nodes, segment);
    }
    return (policy_choice_t){node, POLICY_EVICTED};
}

static void clock_hit(policy_t *policy, policy_node_t *node)
{
    (void)policy;
    node->uses = 1;
}

static policy_choice_t clock_choose(policy_t *policy)
{
    return sweep(policy, POLICY_PROBATION);
}

const policy_rules_t policy_clock = {
    .name = "clock",
    .hit = clock_hit,
    .insert = insert_in_probation,
    .choose = clock_choose,
    .share = share_of_one_segment,
};

/* S3-FIFO (Yang, Zhang, Qiu, Yue and Vinayak, 2023): a small queue tries new objects out, and the main queue takes
 * those that were used there, or that come back while their ghost lasts. */

#define SMALL_SHARE 0.1
#define MAIN_SHARE (1 - SMALL_SHARE)
enum { MAX_USES = 3, USES_TO_PROMOTE = 2 };

static bool s3_start(policy_t *policy)
{
    return ghosts_init(&policy->ghosts);
}

static double s3_share(const policy_t *policy, policy_segment_t segment)
{
    (void)policy;
    return segment == POLICY_WINDOW ? SMALL_SHARE : segment == POLICY_PROTECTED ? MAIN_SHARE : 0;
}

static void s3_hit(policy_t *policy, policy_node_t *node)
{
    (void)policy;
    if (node->uses < MAX_USES)
        node->uses++;
}

/* An object larger than the small queue could not be tried out there. */
static bool s3_would_admit(policy_t *policy, uint64_t hash, uint64_t weight)
{
    (void)hash;
    return weight == 1 || weight <= policy_share_of(policy->capacity, SMALL_SHARE);
}

static void s3_insert(policy_t *policy, policy_node_t *node)
{
    bool returned = ghosts_contain(&policy->ghosts, node->hash, MAIN_SHARE);
    ghosts_forget(&policy->ghosts, node->hash);
    node_table_add(&policy->nodes, node, returned ? POLICY_PROTECTED : POLICY_WINDOW, DEQUE_HOT);
    policy->admitted += returned;
}

static policy_choice_t s3_choose(policy_t *policy)
{
    node_table_t *nodes = &policy->nodes;
    uint64_t main_limit = policy_share_of(policy->settled_capacity, MAIN_SHARE);
    for (unsigned moves = 0;; moves++) {
        policy_node_t *node = node_table_coldest(nodes, POLICY_WINDOW);
        if (!node || policy_segment_weight(policy, POLICY_PROTECTED) > main_limit || moves == POLICY_MAX_MOVES)
            return sweep(policy, POLICY_PROTECTED);
        if (node->uses < USES_TO_PROMOTE) {
            double share = (double)policy_node_weight(node) / ((double)policy->settled_capacity + 1);
            ghosts_add(&policy->ghosts, node->hash, share, nodes->count);
            return (policy_choice_t){node, POLICY_REJECTED};
        }
        node->uses = 0;
        node_table_move(nodes, node, POLICY_PROTECTED);
        policy->admitted++;
    }
}

const policy_rules_t policy_s3_fifo = {
    .name = "s3-fifo",
    .start = s3_start,
    .hit = s3_hit,
    .would_admit = s3_would_admit,
    .insert = s3_insert,
    .choose = s3_choose,
    .share = s3_share,
};
