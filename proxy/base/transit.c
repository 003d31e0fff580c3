#include "proxy/base/transit.h"

#include <stdatomic.h>

_Thread_local int64_t transit_unpublished;

/* Below zero for a moment if one worker publishes a removal before another has published the addition. */
static _Atomic int64_t total;

void transit_publish(void)
{
    if (transit_unpublished)
        atomic_fetch_add_explicit(&total, transit_unpublished, memory_order_relaxed);
    transit_unpublished = 0;
}

static uint64_t total_with(int64_t change)
{
    int64_t sum = atomic_load_explicit(&total, memory_order_relaxed) + change;
    return sum > 0 ? (uint64_t)sum : 0;
}

uint64_t transit_published(void)
{
    return total_with(0);
}

uint64_t transit_used(void)
{
    return total_with(transit_unpublished);
}
