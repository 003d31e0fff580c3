/* Sizes and durations as people type them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define CONF_KIB (UINT64_C(1) << 10)
#define CONF_MIB (UINT64_C(1) << 20)
#define CONF_GIB (UINT64_C(1) << 30)
#define CONF_TIB (UINT64_C(1) << 40)

#define CONF_MILLISECOND INT64_C(1000000)
#define CONF_SECOND (1000 * CONF_MILLISECOND)
#define CONF_MINUTE (60 * CONF_SECOND)
#define CONF_HOUR (60 * CONF_MINUTE)
#define CONF_DAY (24 * CONF_HOUR)

/* Both leave room to add several of them to a clock or a total without overflow. */
#define CONF_MAX_SIZE (1024 * CONF_TIB)
#define CONF_MAX_DURATION (3660 * CONF_DAY)

enum { CONF_UNIT_TEXT_SIZE = 32 };

/* Reads "512", "64m", "64 MB" or "1.5GiB". Every unit is binary, in any letter case, and a bare number is bytes.
 * Returns false for anything else, or for more than CONF_MAX_SIZE. Zero is a size. */
bool conf_parse_size(const char *text, uint64_t *bytes);

/* Reads "250ms", "5s", "1.5h", "7d" or "1h30m". Only zero may go without a unit.
 * Returns false for anything else, or for more than CONF_MAX_DURATION. */
bool conf_parse_duration(const char *text, int64_t *nanoseconds);

/* Writes "512B", "64KiB" or "1.5GiB", to two decimals at most, and returns `out`. */
const char *conf_format_size(uint64_t bytes, char out[CONF_UNIT_TEXT_SIZE]);

/* Writes the duration in the largest unit that divides it, down to milliseconds, and returns `out`. */
const char *conf_format_duration(int64_t nanoseconds, char out[CONF_UNIT_TEXT_SIZE]);
