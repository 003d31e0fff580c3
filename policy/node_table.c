#include "policy/node_table.h"

#include <assert.h>

enum { SPARE_PLACES = 64, MAX_NODES = INT32_MAX };

static size_t size_for(size_t nodes)
{
    return (1 + nodes) * sizeof(policy_node_t *);
}

static size_t size_wanted(const node_table_t *nodes)
{
    return size_for((size_t)nodes->count + SPARE_PLACES);
}

bool node_table_init(node_table_t *nodes)
{
    *nodes = (node_table_t){0};
    return pages_reserve(&nodes->places, size_wanted(nodes));
}

void node_table_free(node_table_t *nodes)
{
    pages_free(&nodes->places);
}

bool node_table_is_crowded(const node_table_t *nodes)
{
    return pages_size(&nodes->places) < size_wanted(nodes) || nodes->count > MAX_NODES;
}

/* The link that leads to `node` from the cold side, and the one from the hot side. */
static uint32_t *link_before(node_table_t *nodes, const policy_node_t *node)
{
    return node->previous ? &node_table_at(nodes, node->previous)->next : &nodes->segments[node->segment].coldest;
}

static uint32_t *link_after(node_table_t *nodes, const policy_node_t *node)
{
    return node->next ? &node_table_at(nodes, node->next)->previous : &nodes->segments[node->segment].hottest;
}

/* Points the place and the neighbours that the node names back at it. */
static void settle(node_table_t *nodes, policy_node_t *node)
{
    *(policy_node_t **)pages_at(&nodes->places, node->place * sizeof(policy_node_t *)) = node;
    *link_before(nodes, node) = *link_after(nodes, node) = node->place;
}

static void enqueue(node_table_t *nodes, policy_node_t *node, policy_segment_t segment, deque_end_t end)
{
    deque_t *deque = &nodes->segments[segment];
    node->segment = segment & 3;
    node->previous = end == DEQUE_HOT ? deque->hottest : 0;
    node->next = end == DEQUE_HOT ? 0 : deque->coldest;
    deque->entries++;
    deque->weight += node->weight;
    settle(nodes, node);
}

static void dequeue(node_table_t *nodes, const policy_node_t *node)
{
    deque_t *deque = &nodes->segments[node->segment];
    *link_before(nodes, node) = node->next;
    *link_after(nodes, node) = node->previous;
    deque->entries--;
    deque->weight -= node->weight;
}

void node_table_add(node_table_t *nodes, policy_node_t *node, policy_segment_t segment, deque_end_t end)
{
    assert(!policy_node_is_linked(node));
    node->place = ++nodes->count;
    pages_reserve(&nodes->places, size_wanted(nodes));
    assert(pages_size(&nodes->places) >= size_for(nodes->count));
    nodes->weight += node->weight;
    enqueue(nodes, node, segment, end);
}

void node_table_remove(node_table_t *nodes, policy_node_t *node)
{
    dequeue(nodes, node);
    nodes->weight -= node->weight;
    policy_node_t *last = node_table_at(nodes, nodes->count--);
    if (last != node) {
        last->place = node->place;
        settle(nodes, last);
    }
    node->place = 0;
    pages_trim(&nodes->places, size_wanted(nodes));
}

void node_table_move(node_table_t *nodes, policy_node_t *node, policy_segment_t segment)
{
    if (node->segment == segment && !node->next)
        return;
    dequeue(nodes, node);
    enqueue(nodes, node, segment, DEQUE_HOT);
}

void node_table_replace(node_table_t *nodes, policy_node_t *old, policy_node_t *node)
{
    assert(policy_node_is_linked(old) && !policy_node_is_linked(node));
    node->segment = old->segment;
    node->uses = old->uses;
    node->used_at = old->used_at;
    node->place = old->place;
    node->previous = old->previous;
    node->next = old->next;
    settle(nodes, node);
    old->place = 0;

    uint64_t change = policy_node_weight(node) - policy_node_weight(old);
    nodes->weight += change;
    nodes->segments[node->segment].weight += change;
}
