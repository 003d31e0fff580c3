#include "store/memory/wheel.h"

#include "store/base/units.h"

/* Ticks of about a second, a minute, an hour, 1.6 days and 6.5 days. A level spans one tick of the next. */
static const struct {
    int shift;
    int64_t buckets;
} levels[WHEEL_LEVELS] = {{30, 64}, {36, 64}, {42, 32}, {47, 4}, {49, 1}};

static const uint32_t NO_SECOND = UINT32_MAX;

void wheel_timer_init(wheel_timer_t *timer, nanos_t deadline)
{
    *timer = (wheel_timer_t){.second = NO_SECOND};
    if (deadline / SECOND >= NO_SECOND - 1)
        return;
    nanos_t rounded = MAX(deadline, 0) + MILLISECOND - 1;
    timer->second = (uint32_t)(rounded / SECOND);
    timer->millisecond = (uint16_t)(rounded % SECOND / MILLISECOND);
}

nanos_t wheel_timer_deadline(const wheel_timer_t *timer)
{
    return timer->second == NO_SECOND ? NEVER : timer->second * SECOND + timer->millisecond * MILLISECOND;
}

void wheel_init(wheel_t *wheel)
{
    *wheel = (wheel_t){0};
    list_init(&wheel->pending);
    for (size_t level = 0; level < WHEEL_LEVELS; level++)
        for (size_t i = 0; i < WHEEL_MAX_BUCKETS; i++)
            list_init(&wheel->buckets[level][i]);
}

static list_t *bucket_at(wheel_t *wheel, size_t level, int64_t tick)
{
    return &wheel->buckets[level][tick & (levels[level].buckets - 1)];
}

void wheel_schedule(wheel_t *wheel, wheel_timer_t *timer)
{
    nanos_t deadline = wheel_timer_deadline(timer);
    /* The first of the finest ticks that is not before the deadline. */
    int64_t due = ((deadline - 1) >> levels[0].shift) + 1;
    int64_t ahead = due - (wheel->time >> levels[0].shift);
    uint8_t level = 0;
    while (level + 1 < WHEEL_LEVELS && ahead >= (int64_t)1 << (levels[level + 1].shift - levels[0].shift))
        level++;
    int64_t tick = due >> (levels[level].shift - levels[0].shift);
    timer->level = level;
    wheel->counts[level]++;
    list_append(deadline <= wheel->time ? &wheel->pending : bucket_at(wheel, level, tick), &timer->link);
}

void wheel_cancel(wheel_t *wheel, wheel_timer_t *timer)
{
    if (list_is_linked(&timer->link))
        wheel->counts[timer->level]--;
    list_remove(&timer->link);
}

void wheel_turn(wheel_t *wheel, nanos_t now)
{
    if (now <= wheel->time)
        return;
    for (size_t level = 0; level < WHEEL_LEVELS; level++) {
        int64_t from = wheel->time >> levels[level].shift;
        int64_t to = MIN(now >> levels[level].shift, from + levels[level].buckets);
        for (int64_t tick = from + 1; tick <= to; tick++)
            splice_list(&wheel->pending, bucket_at(wheel, level, tick));
    }
    wheel->time = now;
}

bool wheel_advance(wheel_t *wheel, nanos_t now, size_t budget, wheel_expired_cb on_expired, void *context)
{
    wheel_turn(wheel, now);
    for (; budget > 0 && !list_is_empty(&wheel->pending); budget--) {
        wheel_timer_t *timer = container_of(wheel->pending.next, wheel_timer_t, link);
        wheel_cancel(wheel, timer);
        if (wheel_timer_deadline(timer) <= wheel->time)
            on_expired(timer, context);
        else
            wheel_schedule(wheel, timer);
    }
    return !list_is_empty(&wheel->pending);
}
