/* Numbers of up to eight bytes, the lowest first. */
#pragma once

#include <endian.h>
#include <stdint.h>
#include <string.h>

/* Returns the place after the number. */
static inline char *little_endian_put(char *out, uint64_t number, size_t size)
{
    number = htole64(number);
    return mempcpy(out, &number, size);
}

static inline uint64_t little_endian_at(const char *bytes, size_t size)
{
    uint64_t number = 0;
    memcpy(&number, bytes, size);
    return le64toh(number);
}
