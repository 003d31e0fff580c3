#include "policy/segments.h"

#define PROTECTED_SHARE 0.8

double segments_share(const policy_t *policy, policy_segment_t segment)
{
    double window = policy->climber.now.window_fraction;
    if (segment == POLICY_WINDOW)
        return window;
    return (1 - window) * (segment == POLICY_PROTECTED ? PROTECTED_SHARE : 1 - PROTECTED_SHARE);
}

static uint64_t limit_of(const policy_t *policy, policy_segment_t segment)
{
    return policy_share_of(policy->settled_capacity, segments_share(policy, segment));
}

static uint64_t main_weight(const policy_t *policy)
{
    return policy->nodes.weight - policy_segment_weight(policy, POLICY_WINDOW);
}

void segments_hit(policy_t *policy, policy_node_t *node)
{
    node_table_t *nodes = &policy->nodes;
    node_table_move(nodes, node, node->segment == POLICY_WINDOW ? POLICY_WINDOW : POLICY_PROTECTED);
    uint64_t limit = limit_of(policy, POLICY_PROTECTED);
    for (unsigned moves = 0; moves < POLICY_MAX_MOVES && nodes->segments[POLICY_PROTECTED].weight > limit; moves++)
        node_table_move(nodes, node_table_coldest(nodes, POLICY_PROTECTED), POLICY_PROBATION);
}

static void admit(policy_t *policy, policy_node_t *node)
{
    node_table_move(&policy->nodes, node, POLICY_PROBATION);
    policy->admitted++;
}

void segments_insert(policy_t *policy, policy_node_t *node)
{
    node_table_t *nodes = &policy->nodes;
    uint64_t limit = limit_of(policy, POLICY_WINDOW);
    /* A node larger than the window would flush it, so it is made the window's next candidate for main. */
    bool large = policy_node_weight(node) > limit;
    node_table_add(nodes, node, POLICY_WINDOW, large ? DEQUE_COLD : DEQUE_HOT);
    if (large && nodes->weight <= policy->capacity)
        admit(policy, node);

    for (unsigned moves = 0; moves < POLICY_MAX_MOVES && nodes->segments[POLICY_WINDOW].weight > limit; moves++) {
        policy_node_t *candidate = node_table_coldest(nodes, POLICY_WINDOW);
        if (policy_node_weight(candidate) > policy_free_room(policy))
            break;
        admit(policy, candidate);
    }
}

bool segments_would_admit(policy_t *policy, const contest_t *contest, const policy_node_t *candidate)
{
    uint64_t weight = policy_node_weight(candidate);
    return weight <= limit_of(policy, POLICY_WINDOW) || main_weight(policy) == 0 ||
           contest->wins(policy, candidate, contest->victim(policy), weight - policy_free_room(policy));
}

/* Room that is being made for an object on its way into the window comes out of the window. If main gave it, the
 * window's next candidates would find it free, and enter without a contest. */
static uint64_t window_limit_while_making_room(const policy_t *policy)
{
    uint64_t limit = limit_of(policy, POLICY_WINDOW);
    uint64_t room = policy->settled_capacity > policy->capacity ? policy->settled_capacity - policy->capacity : 0;
    return room <= limit ? limit - room : policy_share_of(policy->capacity, segments_share(policy, POLICY_WINDOW));
}

policy_choice_t segments_choose(policy_t *policy, const contest_t *contest)
{
    uint64_t window_limit = window_limit_while_making_room(policy);
    uint64_t main_limit = policy->capacity - window_limit;
    for (unsigned moves = 0; policy_segment_weight(policy, POLICY_WINDOW) > window_limit; moves++) {
        policy_node_t *candidate = node_table_coldest(&policy->nodes, POLICY_WINDOW);
        uint64_t weight = policy_node_weight(candidate), held = main_weight(policy);
        if (held + weight <= main_limit && moves < POLICY_MAX_MOVES) {
            admit(policy, candidate);
            continue;
        }
        if (held == 0 || weight > policy->capacity)
            return (policy_choice_t){candidate, POLICY_REJECTED};
        uint64_t room = held < main_limit && held + weight > main_limit ? held + weight - main_limit : weight;
        policy_node_t *victim = contest->victim(policy);
        if (!contest->wins(policy, candidate, victim, room))
            return (policy_choice_t){candidate, POLICY_REJECTED};
        admit(policy, candidate);
        return (policy_choice_t){victim, POLICY_EVICTED};
    }
    policy_node_t *node =
        main_weight(policy) ? contest->victim(policy) : node_table_coldest(&policy->nodes, POLICY_WINDOW);
    return (policy_choice_t){node, POLICY_EVICTED};
}

policy_node_t *segments_coldest_of_main(policy_t *policy)
{
    policy_node_t *node = node_table_coldest(&policy->nodes, POLICY_PROBATION);
    return node ? node : node_table_coldest(&policy->nodes, POLICY_PROTECTED);
}
