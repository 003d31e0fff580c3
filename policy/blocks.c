#include "policy/blocks.h"

#include <string.h>

bool blocks_init(blocks_t *blocks, uint32_t block_size, uint32_t count)
{
    *blocks = (blocks_t){.count = count, .block_size = block_size};
    return pages_reserve(&blocks->pages, (size_t)count * block_size);
}

bool blocks_grow(blocks_t *blocks)
{
    uint32_t added = blocks->count;
    if (added == BLOCKS_MAX_COUNT || !pages_reserve(&blocks->pages, ((size_t)added + 1) * blocks->block_size))
        return false;
    memcpy(blocks_at(blocks, added), blocks_find(blocks, added), blocks->block_size);
    blocks->count++;
    return true;
}

void blocks_shrink(blocks_t *blocks)
{
    blocks->count--;
    pages_trim(&blocks->pages, (size_t)blocks->count * blocks->block_size);
}

void blocks_free(blocks_t *blocks)
{
    pages_free(&blocks->pages);
}
