/* Times and durations. A time is on the monotonic clock unless its name says `wall`. */
#pragma once

#include <stdint.h>

typedef int64_t nanos_t;

#define MILLISECOND ((nanos_t)1000000)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define NEVER INT64_MAX
