/* A table of equal blocks, chosen by hash, that grows and shrinks one block at a time (linear hashing: Litwin, 1980).
 * It holds summaries rather than keys, so a block that splits gives both halves a copy of all that it knew. */
#pragma once

#include <stdint.h>

#include "policy/pages.h"

/* A block is chosen by the low 32 bits of a hash, which leaves the high ones for use within it. */
#define BLOCKS_MAX_COUNT (UINT32_C(1) << 31)

typedef struct {
    pages_t pages;
    uint32_t count, block_size;
} blocks_t;

/* The low bits of a hash that tell `count` blocks apart. */
static inline uint32_t blocks_mask(uint32_t count)
{
    return count <= 1 ? 0 : UINT32_MAX >> __builtin_clz(count - 1);
}

static inline uint32_t blocks_index(uint32_t count, uint64_t hash)
{
    uint32_t mask = blocks_mask(count), index = (uint32_t)hash & mask;
    return index < count ? index : index & mask >> 1;
}

static inline void *blocks_at(const blocks_t *blocks, uint32_t index)
{
    return pages_at(&blocks->pages, (size_t)index * blocks->block_size);
}

static inline void *blocks_find(const blocks_t *blocks, uint64_t hash)
{
    return blocks_at(blocks, blocks_index(blocks->count, hash));
}

/* Starts with `count` zeroed blocks. `block_size` is a power of two. Both return false when out of memory. */
bool blocks_init(blocks_t *blocks, uint32_t block_size, uint32_t count);
bool blocks_grow(blocks_t *blocks);
/* Drops the last block, whose hashes go to block `blocks_index(count - 1, count - 1)`. */
void blocks_shrink(blocks_t *blocks);
void blocks_free(blocks_t *blocks);
