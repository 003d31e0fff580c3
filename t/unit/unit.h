/* What every unit test needs: cmocka, a seeded generator and assertions on slices. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "store/base/slice.h"

/* The next number of the sequence that `*seed` stands in (SplitMix64). */
uint64_t random_next(uint64_t *seed);
uint64_t random_below(uint64_t *seed, uint64_t bound);

#define assert_slice(actual, expected) assert_slice_at(actual, expected, __FILE__, __LINE__)
void assert_slice_at(slice_t actual, const char *expected, const char *file, int line);
