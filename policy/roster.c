#include "policy/roster.h"

#include <assert.h>

enum { SPARE_PLACES = 64, MAX_NODES = INT32_MAX };

static size_t size_for(size_t nodes)
{
    return (1 + nodes) * sizeof(policy_node_t *);
}

static size_t size_wanted(const roster_t *roster)
{
    return size_for((size_t)roster->count + SPARE_PLACES);
}

bool roster_init(roster_t *roster)
{
    *roster = (roster_t){0};
    return pages_reserve(&roster->places, size_wanted(roster));
}

void roster_free(roster_t *roster)
{
    pages_free(&roster->places);
}

bool roster_is_crowded(const roster_t *roster)
{
    return pages_size(&roster->places) < size_wanted(roster) || roster->count > MAX_NODES;
}

/* The link that leads to `node` from the cold side, and the one from the hot side. */
static uint32_t *link_before(roster_t *roster, const policy_node_t *node)
{
    return node->previous ? &roster_at(roster, node->previous)->next : &roster->segments[node->segment].coldest;
}

static uint32_t *link_after(roster_t *roster, const policy_node_t *node)
{
    return node->next ? &roster_at(roster, node->next)->previous : &roster->segments[node->segment].hottest;
}

/* Points the place and the neighbours that the node names back at it. */
static void settle(roster_t *roster, policy_node_t *node)
{
    *(policy_node_t **)pages_at(&roster->places, node->place * sizeof(policy_node_t *)) = node;
    *link_before(roster, node) = *link_after(roster, node) = node->place;
}

static void enqueue(roster_t *roster, policy_node_t *node, policy_segment_t segment, roster_end_t end)
{
    deque_t *deque = &roster->segments[segment];
    node->segment = segment & 3;
    node->previous = end == ROSTER_HOT ? deque->hottest : 0;
    node->next = end == ROSTER_HOT ? 0 : deque->coldest;
    deque->entries++;
    deque->weight += node->weight;
    settle(roster, node);
}

static void dequeue(roster_t *roster, const policy_node_t *node)
{
    deque_t *deque = &roster->segments[node->segment];
    *link_before(roster, node) = node->next;
    *link_after(roster, node) = node->previous;
    deque->entries--;
    deque->weight -= node->weight;
}

void roster_add(roster_t *roster, policy_node_t *node, policy_segment_t segment, roster_end_t end)
{
    assert(!policy_node_is_linked(node));
    node->place = ++roster->count;
    pages_reserve(&roster->places, size_wanted(roster));
    assert(pages_size(&roster->places) >= size_for(roster->count));
    roster->weight += node->weight;
    enqueue(roster, node, segment, end);
}

void roster_remove(roster_t *roster, policy_node_t *node)
{
    dequeue(roster, node);
    roster->weight -= node->weight;
    policy_node_t *last = roster_at(roster, roster->count--);
    if (last != node) {
        last->place = node->place;
        settle(roster, last);
    }
    node->place = 0;
    pages_trim(&roster->places, size_wanted(roster));
}

void roster_move(roster_t *roster, policy_node_t *node, policy_segment_t segment)
{
    if (node->segment == segment && !node->next)
        return;
    dequeue(roster, node);
    enqueue(roster, node, segment, ROSTER_HOT);
}

void roster_replace(roster_t *roster, policy_node_t *old, policy_node_t *node)
{
    assert(policy_node_is_linked(old) && !policy_node_is_linked(node));
    node->segment = old->segment;
    node->uses = old->uses;
    node->used_at = old->used_at;
    node->place = old->place;
    node->previous = old->previous;
    node->next = old->next;
    settle(roster, node);
    old->place = 0;

    uint64_t change = policy_node_weight(node) - policy_node_weight(old);
    roster->weight += change;
    roster->segments[node->segment].weight += change;
}
