#include "proxy/base/clock.h"

#include <time.h>

static nanos_t read_clock(clockid_t id)
{
    struct timespec time;
    clock_gettime(id, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

nanos_t clock_now(void)
{
    return read_clock(CLOCK_BOOTTIME);
}

nanos_t clock_wall(void)
{
    return read_clock(CLOCK_REALTIME);
}

int clock_wait_until(nanos_t deadline)
{
    nanos_t left = deadline - clock_now();
    if (left <= 0)
        return 0;
    return (int)((left < HOUR ? left : HOUR) / MILLISECOND) + 1;
}
