/* Bit mixing and seeded random numbers (SplitMix64: Steele, Lea and Flood, 2014). */
#pragma once

#include <stdint.h>

static inline uint64_t mix_bits(uint64_t bits)
{
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

static inline uint64_t mix_next(uint64_t *seed)
{
    return mix_bits(*seed += UINT64_C(0x9e3779b97f4a7c15));
}

static inline uint32_t mix_below(uint64_t *seed, uint32_t bound)
{
    return (uint32_t)((mix_next(seed) >> 32) * bound >> 32);
}
