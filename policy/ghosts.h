/* Remembers the hashes that left a cache most lately, in eight bytes each. A ghost's age is the weight that has left
 * since it did. A full block forgets its oldest ghost, so some go early. */
#pragma once

#include "policy/blocks.h"

typedef struct {
    blocks_t blocks;
    /* The weight that has left, in 2^-16 of the capacity at the time. Ghosts keep the whole part. */
    double departed;
} ghosts_t;

/* False when out of memory. ghosts_free takes ghosts that are zeroed or failed to start, too. */
bool ghosts_init(ghosts_t *ghosts);
void ghosts_free(ghosts_t *ghosts);

/* `share` is the weight as a share of the capacity. The table takes a step towards the size for `entries`. */
void ghosts_add(ghosts_t *ghosts, uint64_t hash, double share, uint64_t entries);
/* Whether `hash` left within the last `share` of the capacity. */
bool ghosts_contain(const ghosts_t *ghosts, uint64_t hash, double share);
void ghosts_forget(ghosts_t *ghosts, uint64_t hash);
