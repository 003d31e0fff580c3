#include "store/memory/superseded.h"

#include <limits.h>

#include "store/base/units.h"

enum { MEMORY_PER_BYTE = 2048, PROBES = 3, PROBE_SHIFT = 18 };

bool superseded_init(superseded_t *filter, uint64_t memory)
{
    filter->size = power_of_two_within(memory / MEMORY_PER_BYTE, KIB, 16 * MIB);
    filter->bytes = calloc(filter->size, sizeof *filter->bytes);
    return filter->bytes != NULL;
}

void superseded_destroy(superseded_t *filter)
{
    free((void *)filter->bytes);
}

static _Atomic uint8_t *byte_of(const superseded_t *filter, uint64_t bit)
{
    return &filter->bytes[bit / CHAR_BIT & (filter->size - 1)];
}

static bool is_set(const superseded_t *filter, uint64_t bit)
{
    return *byte_of(filter, bit) >> bit % CHAR_BIT & 1;
}

/* It looks first, so that a filter that has filled up is never written to again. */
void superseded_add(superseded_t *filter, uint64_t hash)
{
    for (size_t i = 0; filter->bytes && i < PROBES; i++, hash >>= PROBE_SHIFT)
        if (!is_set(filter, hash))
            atomic_fetch_or(byte_of(filter, hash), (uint8_t)(1U << hash % CHAR_BIT));
}

bool superseded_has(const superseded_t *filter, uint64_t hash)
{
    for (size_t i = 0; i < PROBES; i++, hash >>= PROBE_SHIFT)
        if (!filter->bytes || !is_set(filter, hash))
            return false;
    return true;
}
