/* The objects that the benchmarks ask for. A path is /KIND/SIZE/KEY, and the body follows from the last two.
 * The kinds are `c` (cacheable for an hour), `t` (the same, with the tag `bulk`), `n` (no-store) and `eSECONDS`
 * (expires at that time since 1970). */
#pragma once

#include <stdint.h>

#include "store/base/slice.h"

enum { CONTENT_PERIOD = 256 * 1024 };

static char object_content[2 * CONTENT_PERIOD];

static inline void objects_init(void)
{
    uint32_t state = 1;
    for (size_t i = 0; i < CONTENT_PERIOD; i++) {
        state = state * 1664525 + 1013904223;
        object_content[i] = object_content[i + CONTENT_PERIOD] = (char)('a' + (state >> 24) % 26);
    }
}

/* The bytes from `offset` on: `size` of them, or CONTENT_PERIOD if that is fewer. */
static inline slice_t object_bytes(uint64_t key, uint64_t offset, uint64_t size)
{
    return (slice_t){object_content + (key * 61 + offset) % CONTENT_PERIOD,
                     size < CONTENT_PERIOD ? size : CONTENT_PERIOD};
}
