#include "proxy/cache/pace.h"

#include "proxy/base/memory.h"

#define PERIOD (5 * SECOND)

enum {
    PASS_WINDOW = 16 * 1024, /* how far the origin may run ahead of the slowest reader */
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
        busy_drop_readers_up_to(fill->busy, MIN(enough - 1, fill->received - PASS_WINDOW));
    begin_period(pace, readers);
}

void pace_init(pace_t *pace, const fill_t *fill)
{
    *pace = (pace_t){.fill = fill, .review.fire = on_period_over, .waiting_since = NEVER};
}

bool pace_update(pace_t *pace, readers_t readers)
{
    const fill_t *fill = pace->fill;
    body_trim(fill->body, readers.slowest);
    bool is_full = fill->received - readers.slowest >= PASS_WINDOW;
    bool is_waiting = is_full && readers.fastest >= fill->received;
    if (is_waiting && !pace->review.slot)
        begin_period(pace, readers);
    set_waiting(pace, is_waiting);
    return is_full;
}

void pace_stop(pace_t *pace)
{
    timer_clear(loop_of(pace), &pace->review);
}
