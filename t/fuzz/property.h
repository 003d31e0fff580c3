/* What a fuzz target needs to state a property. */
#pragma once

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "store/base/slice.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define require(property) require_at(property, #property, __FILE__, __LINE__)

static inline void require_at(bool holds, const char *property, const char *file, int line)
{
    if (!holds) {
        fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, property);
        abort();
    }
}

static inline slice_t fuzz_input(const uint8_t *data, size_t size)
{
    return (slice_t){(const char *)data, size};
}
