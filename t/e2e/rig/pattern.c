#include "t/e2e/rig/pattern.h"

#include "t/e2e/rig/fixture.h"

enum { LINE_SIZE = 16, BLOCK_SIZE = 4096 };

/* Left to the sanitizers, this loop would take most of the time of a test with a large body. */
__attribute__((no_sanitize("address", "undefined", "thread"))) void pattern_fill(char *out, size_t offset, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        size_t line = (offset + i) / LINE_SIZE, digits_after = LINE_SIZE - 1 - (offset + i) % LINE_SIZE;
        out[i] = (char)(digits_after == 0 ? '\n' : "0123456789abcdef"[line >> (4 * (digits_after - 1)) & 0xf]);
    }
}

slice_t pattern(size_t offset, size_t size)
{
    char *bytes = scratch(size + 1);
    pattern_fill(bytes, offset, size);
    return (slice_t){bytes, size};
}

bool pattern_matches(slice_t bytes, size_t offset)
{
    char expected[BLOCK_SIZE];
    for (size_t done = 0; done < bytes.size; done += sizeof expected) {
        size_t size = MIN(sizeof expected, bytes.size - done);
        pattern_fill(expected, offset + done, size);
        if (memcmp(bytes.data + done, expected, size) != 0)
            return false;
    }
    return true;
}
