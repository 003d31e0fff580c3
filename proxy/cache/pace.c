#include "proxy/cache/pace.h"

#include "proxy/base/memory.h"
#include "proxy/origin/room.h"
#include "store/base/units.h"

#define PERIOD (5 * SECOND)
#define TICK (250 * MILLISECOND)

enum {
    /* A socket's room is no promise: when the kernel runs short of memory, it fails for all readers at once. So the
     * bodies that are moving on a worker share this much, and each gets at least a little. */
    SHARED_ROOM = 2 * 1024 * 1024,
    LEAST_SHARE = 8 * 1024,
    /* A reader tells of its room only as it takes bytes, so even one that has none is given a few. */
    PROBE_SIZE = 1024,
    /* A reader that has had far more than the kernel can hold is really reading, and may have this part of it more. */
    EARNED_ROOM_DIVISOR = 256,
    /* A reader that takes this much in a period is no great burden to the others: 1 MiB a second. */
    TOLERABLE_PROGRESS = 5 * 1024 * 1024,
};

static loop_t *loop_of(const pace_t *pace)
{
    return pace->fill->plan->worker->loop;
}

static void set_waiting(pace_t *pace, bool is_waiting)
{
    nanos_t now = loop_now(loop_of(pace));
    if (pace->waiting_since != NEVER)
        pace->waited += now - pace->waiting_since;
    pace->waiting_since = is_waiting ? now : NEVER;
}

static void begin_period(pace_t *pace, readers_t readers)
{
    pace->slowest_at_start = readers.slowest;
    pace->waited = 0;
    timer_set(loop_of(pace), &pace->review, PERIOD);
}

static void on_period_over(loop_timer_t *timer)
{
    pace_t *pace = container_of(timer, pace_t, review);
    const fill_t *fill = pace->fill;
    if (pace->waiting_since == NEVER)
        return;
    set_waiting(pace, true);
    readers_t readers = busy_readers(fill->busy);
    bool can_resume = fill->response.stored.freshness.flags & FRESHNESS_HAS_VALIDATOR;
    uint64_t enough = pace->slowest_at_start + (can_resume ? TOLERABLE_PROGRESS : 1);
    if (pace->waited >= PERIOD / 2 && readers.slowest < enough)
        busy_drop_readers_up_to(fill->busy, MIN(enough - 1, fill->received - PROBE_SIZE));
    begin_period(pace, readers);
}

void pace_init(pace_t *pace, const fill_t *fill)
{
    *pace = (pace_t){.fill = fill, .review.fire = on_period_over, .waiting_since = NEVER};
}

static size_t share_among(size_t count)
{
    return MAX(SHARED_ROOM / MAX(count, 1), LEAST_SHARE);
}

size_t pace_first_room(const pace_t *pace, size_t room)
{
    size_t share = share_among(pace->fill->plan->worker->fetch_count);
    return MAX(MIN(room, share), ORIGIN_LEAST_ROOM);
}

/* Counts this body among those that are moving, and returns how many they are. */
static size_t count_moving(pace_t *pace)
{
    cache_worker_t *worker = pace->fill->plan->worker;
    nanos_t tick = loop_now(worker->loop) / TICK;
    if (tick != worker->moving.tick) {
        worker->moving.before = worker->moving.now;
        worker->moving.now = 0;
        worker->moving.tick = tick;
    }
    worker->moving.now += pace->moved_in_tick != tick;
    pace->moved_in_tick = tick;
    return MIN(MAX(worker->moving.now, worker->moving.before), worker->fetch_count);
}

static size_t room_for(pace_t *pace, readers_t readers)
{
    uint64_t most = share_among(count_moving(pace)) + readers.slowest / EARNED_ROOM_DIVISOR;
    uint64_t room = readers.reach - readers.slowest;
    uint64_t ahead = room ? MAX(MIN(room, most), ORIGIN_LEAST_ROOM) : PROBE_SIZE;
    return minus_or_zero(readers.slowest + ahead, pace->fill->received);
}

size_t pace_update(pace_t *pace, readers_t readers)
{
    const fill_t *fill = pace->fill;
    body_trim(fill->body, readers.slowest);
    size_t room = readers.count ? room_for(pace, readers) : SIZE_MAX;
    bool is_waiting = room == 0 && readers.fastest >= fill->received;
    if (is_waiting && !pace->review.slot)
        begin_period(pace, readers);
    set_waiting(pace, is_waiting);
    return room;
}

void pace_stop(pace_t *pace)
{
    timer_clear(loop_of(pace), &pace->review);
}
