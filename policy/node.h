/* What the policy keeps inside each cached entry. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* These numbers are saved in snapshots. `lru` and `clock` keep everything in probation; `s3-fifo` calls its small
 * queue the window and its main queue protected. */
typedef enum { POLICY_WINDOW, POLICY_PROBATION, POLICY_PROTECTED, POLICY_SEGMENT_COUNT } policy_segment_t;

#define POLICY_MAX_WEIGHT ((UINT64_C(1) << 48) - 1)

/* The fields are the policy's. `hash` never changes after policy_node_init, so any thread may read it; the rest needs
 * the lock that guards the policy. A node must not move while it is linked. */
typedef struct {
    uint64_t hash;
    uint64_t weight : 48;
    uint64_t segment : 2;
    /* Its frequency at its last request, or the marks that `clock` and `s3-fifo` keep. */
    uint64_t uses : 4;
    /* Places in the policy's table, where 0 is none. */
    uint32_t place, previous, next;
    /* The policy's count of requests when this node was last asked for. */
    uint32_t used_at;
} policy_node_t;

/* All 64 bits of `hash` must be well mixed. The weight is held between 1 and POLICY_MAX_WEIGHT. */
static inline void policy_node_init(policy_node_t *node, uint64_t hash, uint64_t weight)
{
    weight = weight > POLICY_MAX_WEIGHT ? POLICY_MAX_WEIGHT : weight + (weight == 0);
    *node = (policy_node_t){.hash = hash, .weight = weight & POLICY_MAX_WEIGHT};
}

static inline uint64_t policy_node_hash(const policy_node_t *node)
{
    return node->hash;
}

static inline uint64_t policy_node_weight(const policy_node_t *node)
{
    return node->weight;
}

/* Whether a policy holds the node. */
static inline bool policy_node_is_linked(const policy_node_t *node)
{
    return node->place != 0;
}

static inline policy_segment_t policy_node_segment(const policy_node_t *node)
{
    return (policy_segment_t)node->segment;
}
