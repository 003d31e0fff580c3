/* Every linked node, both in a dense array that can be sampled at random and in its segment's deque. The deques link
 * by place in that array, which takes half the room of pointers. */
#pragma once

#include "policy/node.h"
#include "policy/pages.h"

typedef enum { DEQUE_COLD, DEQUE_HOT } deque_end_t;

typedef struct {
    uint32_t coldest, hottest, entries;
    uint64_t weight;
} deque_t;

typedef struct {
    /* Node pointers. Place 0 holds NULL, and the nodes are at 1 to `count`. */
    pages_t places;
    uint32_t count;
    uint64_t weight;
    deque_t segments[POLICY_SEGMENT_COUNT];
} node_table_t;

static inline policy_node_t *node_table_at(const node_table_t *nodes, uint32_t place)
{
    return *(policy_node_t **)pages_at(&nodes->places, place * sizeof(policy_node_t *));
}

/* NULL if the segment is empty. */
static inline policy_node_t *node_table_coldest(const node_table_t *nodes, policy_segment_t segment)
{
    return node_table_at(nodes, nodes->segments[segment].coldest);
}

/* False when out of memory. */
bool node_table_init(node_table_t *nodes);
void node_table_free(node_table_t *nodes);

/* The table keeps some places spare, so that adding cannot fail. It is crowded when it lacked the memory to do so,
 * and a node must then be removed for each that is added. */
bool node_table_is_crowded(const node_table_t *nodes);
void node_table_add(node_table_t *nodes, policy_node_t *node, policy_segment_t segment, deque_end_t end);
void node_table_remove(node_table_t *nodes, policy_node_t *node);
/* Makes the node the hottest of `segment`. */
void node_table_move(node_table_t *nodes, policy_node_t *node, policy_segment_t segment);
/* Puts `node` where `old` is, with all of its fields but the hash and the weight. */
void node_table_replace(node_table_t *nodes, policy_node_t *old, policy_node_t *node);
