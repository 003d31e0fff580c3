#include "t/unit/unit.h"

uint64_t random_next(uint64_t *seed)
{
    uint64_t bits = *seed += 0x9e3779b97f4a7c15;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31);
}

uint64_t random_below(uint64_t *seed, uint64_t bound)
{
    return random_next(seed) % bound;
}

void assert_slice_at(slice_t actual, const char *expected, const char *file, int line)
{
    if (!slice_equal(actual, slice_of(expected))) {
        print_error("\"%.*s\" != \"%s\"\n", SLICE_ARGS(actual), expected);
        _fail(file, line);
    }
}
