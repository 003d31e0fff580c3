#include "policy/ghosts.h"

#include <math.h>

enum { BLOCK_GHOSTS = 8, ENTRIES_PER_BLOCK = 3, MIN_BLOCKS = 32, TICKS_PER_CAPACITY = 1 << 16 };

/* A fingerprint of 0 is an empty place. */
typedef struct {
    uint32_t fingerprint, left_at;
} ghost_t;

bool ghosts_init(ghosts_t *ghosts)
{
    ghosts->departed = 0;
    return blocks_init(&ghosts->blocks, BLOCK_GHOSTS * sizeof(ghost_t), MIN_BLOCKS);
}

void ghosts_free(ghosts_t *ghosts)
{
    blocks_free(&ghosts->blocks);
}

static uint32_t fingerprint_of(uint64_t hash)
{
    return (uint32_t)(hash >> 32) | 1;
}

static uint32_t age_of(const ghosts_t *ghosts, const ghost_t *ghost)
{
    return ghost->fingerprint ? (uint32_t)ghosts->departed - ghost->left_at : UINT32_MAX;
}

static ghost_t *find(const ghosts_t *ghosts, uint64_t hash)
{
    ghost_t *block = blocks_find(&ghosts->blocks, hash);
    for (size_t i = 0; i < BLOCK_GHOSTS; i++)
        if (block[i].fingerprint == fingerprint_of(hash))
            return &block[i];
    return NULL;
}

static void resize(blocks_t *blocks, uint64_t entries)
{
    uint64_t wanted = MIN_BLOCKS + entries / ENTRIES_PER_BLOCK;
    if (blocks->count < wanted)
        blocks_grow(blocks);
    else if (blocks->count > wanted + wanted / 4)
        blocks_shrink(blocks);
}

void ghosts_add(ghosts_t *ghosts, uint64_t hash, double share, uint64_t entries)
{
    resize(&ghosts->blocks, entries);
    ghosts_forget(ghosts, hash);
    ghost_t *block = blocks_find(&ghosts->blocks, hash), *oldest = block;
    for (size_t i = 1; i < BLOCK_GHOSTS; i++)
        if (age_of(ghosts, &block[i]) > age_of(ghosts, oldest))
            oldest = &block[i];
    *oldest = (ghost_t){fingerprint_of(hash), (uint32_t)ghosts->departed};
    ghosts->departed = fmod(ghosts->departed + fmin(share, 1) * TICKS_PER_CAPACITY, 0x1p32);
}

bool ghosts_contain(const ghosts_t *ghosts, uint64_t hash, double share)
{
    const ghost_t *ghost = find(ghosts, hash);
    return ghost && age_of(ghosts, ghost) <= share * TICKS_PER_CAPACITY;
}

void ghosts_forget(ghosts_t *ghosts, uint64_t hash)
{
    ghost_t *ghost = find(ghosts, hash);
    if (ghost)
        ghost->fingerprint = 0;
}
