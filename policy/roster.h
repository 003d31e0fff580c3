/* Every linked node, both in a dense array that can be sampled at random and in its segment's deque. The deques link
 * by place in that array, which takes half the room of pointers. */
#pragma once

#include "policy/node.h"
#include "policy/pages.h"

typedef enum { ROSTER_COLD, ROSTER_HOT } roster_end_t;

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
} roster_t;

static inline policy_node_t *roster_at(const roster_t *roster, uint32_t place)
{
    return *(policy_node_t **)pages_at(&roster->places, place * sizeof(policy_node_t *));
}

/* NULL if the segment is empty. */
static inline policy_node_t *roster_coldest(const roster_t *roster, policy_segment_t segment)
{
    return roster_at(roster, roster->segments[segment].coldest);
}

/* False when out of memory. */
bool roster_init(roster_t *roster);
void roster_free(roster_t *roster);

/* The roster keeps some places spare, so that adding cannot fail. It is crowded when it lacked the memory to do so,
 * and a node must then be removed for each that is added. */
bool roster_is_crowded(const roster_t *roster);
void roster_add(roster_t *roster, policy_node_t *node, policy_segment_t segment, roster_end_t end);
void roster_remove(roster_t *roster, policy_node_t *node);
/* Makes the node the hottest of `segment`. */
void roster_move(roster_t *roster, policy_node_t *node, policy_segment_t segment);
/* Puts `node` where `old` is, with all of its fields but the hash and the weight. */
void roster_replace(roster_t *roster, policy_node_t *old, policy_node_t *node);
