/* Sizes, and the small helpers that the store's parts share. */
#pragma once

#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "store/base/list.h"

enum { KIB = 1024, MIB = 1024 * KIB, CACHE_LINE = 64 };

static inline uint64_t minus_or_zero(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

/* The largest power of two up to `wanted`, held between two others. */
static inline size_t power_of_two_within(uint64_t wanted, size_t least, size_t most)
{
    size_t power = least;
    while (power < most && power * 2 <= wanted)
        power *= 2;
    return power;
}

/* For a struct with members aligned to cache lines. NULL if the system is out of memory. */
static inline void *allocate_lines(size_t size)
{
    void *block = aligned_alloc(CACHE_LINE, size);
    return block ? memset(block, 0, size) : NULL;
}

/* Moves all of `from` to the end of `to`. */
static inline void splice_list(list_t *to, list_t *from)
{
    if (list_is_empty(from))
        return;
    from->next->previous = to->previous;
    from->previous->next = to;
    to->previous->next = from->next;
    to->previous = from->previous;
    list_init(from);
}
