#include "proxy/cache/fill_source.h"

#include "proxy/base/memory.h"
#include "proxy/cache/fetch.h"

static void on_consumed(body_source_t *source)
{
    if (source->state == SOURCE_FLOWING)
        subscription_advance(container_of(source, fill_source_t, source)->subscription, source->next.offset);
}

fill_source_t *fill_source_open(subscription_t *subscription, const fetched_t *response, uint64_t first, uint64_t end,
                                bool has_trailers, arena_t *arena)
{
    fill_source_t *fill = arena_alloc(arena, sizeof *fill);
    *fill = (fill_source_t){.source = {.next = response->body, .on_consumed = on_consumed},
                            .subscription = subscription,
                            .first = first,
                            .end = end,
                            .has_trailers = has_trailers};
    return fill;
}

void fill_source_update(fill_source_t *fill, const fetch_progress_t *progress)
{
    body_source_t *source = &fill->source;
    source_wake(source);
    if (progress->dropped) {
        source->ready = 0;
        source->state = SOURCE_CUT;
        fetch_leave(fill->subscription);
        return;
    }
    uint64_t reachable = MIN(progress->available, fill->end);
    if (source->next.offset < fill->first) {
        body_skip(&source->next, MIN(reachable, fill->first) - source->next.offset);
        subscription_advance(fill->subscription, source->next.offset);
    }
    source->ready = reachable - source->next.offset;
    if (progress->state == FETCH_WHOLE || reachable == fill->end)
        source->state = SOURCE_WHOLE;
    else if (progress->state != FETCH_RUNNING)
        source->state = SOURCE_CUT;
    if (progress->trailers && fill->has_trailers)
        source->trailers = *progress->trailers;
}
