/* Unsigned numbers in seven bits a byte, the lowest first, with the top bit set on every byte but the last. */
#pragma once

#include <stdint.h>

#include "store/base/slice.h"

enum { VARINT_MAX_SIZE = 10 };

/* Returns the place after the number. */
static inline char *varint_put(char *out, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *out++ = (char)(value | 0x80);
    *out++ = (char)value;
    return out;
}

/* Takes a number off `input`. Fails if it is cut short or too long. */
static inline bool varint_take(slice_t *input, uint64_t *value)
{
    if (input->size && !(input->data[0] & 0x80)) {
        *value = (uint64_t)input->data[0];
        *input = slice_after(*input, 1);
        return true;
    }
    *value = 0;
    for (size_t i = 0; i < input->size && i < VARINT_MAX_SIZE; i++) {
        *value |= (uint64_t)(input->data[i] & 0x7f) << (7 * i);
        if (!(input->data[i] & 0x80)) {
            *input = slice_after(*input, i + 1);
            return true;
        }
    }
    return false;
}

/* Writes `bytes` behind their length. */
static inline char *varint_put_slice(char *out, slice_t bytes)
{
    return slice_put(varint_put(out, bytes.size), bytes);
}

static inline bool varint_take_slice(slice_t *input, slice_t *bytes)
{
    uint64_t size;
    if (!varint_take(input, &size) || size > input->size)
        return false;
    *bytes = slice_first(*input, size);
    *input = slice_after(*input, size);
    return true;
}
