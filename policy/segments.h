/* How nodes move through W-TinyLFU, in both of its kinds.
 *
 *     new --> WINDOW -- wins the contest --> PROBATION -- hit --> PROTECTED
 *                | loses                      |     ^-- overflows ---'
 *                v                            v
 *             rejected                     evicted
 *
 * Probation and protected together are "main". The window is an LRU queue. In the admission contest, the node that
 * leaves it (the candidate) is compared with the one that main would evict for it (the victim). The two kinds differ in
 * how they pick the victim and compare the two. */
#pragma once

#include "policy/rules.h"

typedef struct {
    /* The node that main would give up first. Main is not empty. */
    policy_node_t *(*victim)(policy_t *policy);
    /* Whether `candidate` deserves `room` bytes of main more than `victim` and those that would follow it. */
    bool (*wins)(policy_t *policy, const policy_node_t *candidate, const policy_node_t *victim, uint64_t room);
} contest_t;

double segments_share(const policy_t *policy, policy_segment_t segment);
void segments_hit(policy_t *policy, policy_node_t *node);
void segments_insert(policy_t *policy, policy_node_t *node);
/* `candidate` is not linked. One too large to wait in the window has its contest at once. */
bool segments_would_admit(policy_t *policy, const contest_t *contest, const policy_node_t *candidate);
policy_choice_t segments_choose(policy_t *policy, const contest_t *contest);

/* The least recently used node of main, which must not be empty. */
policy_node_t *segments_coldest_of_main(policy_t *policy);
