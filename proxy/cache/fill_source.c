#include "proxy/cache/fill_source.h"

#include "proxy/base/memory.h"
#include "proxy/cache/fetch.h"

static void sum_up_to_reader(fill_source_t *fill)
{
    for (slice_t part; fill->is_summed && fill->summed.offset < fill->source.next.offset;) {
        body_peek(&fill->summed, fill->source.next.offset - fill->summed.offset, &part, 1);
        XXH64_update(&fill->sum, part.data, part.size);
        body_skip(&fill->summed, part.size);
    }
}

/* The bytes before the reader may be freed after this. */
static void advance(fill_source_t *fill)
{
    sum_up_to_reader(fill);
    bool wants_more = fill->is_passing && fill->source.ready == 0;
    subscription_advance(fill->subscription, fill->source.next.offset,
                         wants_more ? exchange_room(fill->subscription->exchange) : 0);
}

static void on_consumed(body_source_t *source)
{
    if (source->state == SOURCE_FLOWING)
        advance(container_of(source, fill_source_t, source));
}

fill_source_t *fill_source_open(subscription_t *subscription, const fetched_t *response, uint64_t first, uint64_t end,
                                bool has_trailers, arena_t *arena)
{
    fill_source_t *fill = arena_alloc(arena, sizeof *fill);
    *fill = (fill_source_t){.source = {.next = response->body, .on_consumed = on_consumed},
                            .subscription = subscription,
                            .first = first,
                            .end = end,
                            .has_trailers = has_trailers,
                            .is_summed = response->shareable && response->length == LENGTH_UNKNOWN && first == 0,
                            .summed = response->body};
    XXH64_reset(&fill->sum, 0);
    return fill;
}

void fill_source_pause(fill_source_t *fill)
{
    fill->source.ready = 0;
    fetch_leave(fill->subscription);
}

void fill_source_cut(fill_source_t *fill)
{
    fill->source.ready = 0;
    fill->source.state = SOURCE_CUT;
    source_wake(&fill->source);
}

void fill_source_move(fill_source_t *fill, subscription_t *subscription, const fetched_t *response)
{
    fill->subscription = subscription;
    fill->first = fill->source.next.offset;
    fill->expected_sum = XXH64_digest(&fill->sum);
    fill->source.next = fill->summed = response->body;
    XXH64_reset(&fill->sum, 0);
}

/* Passes over what the reader does not want, or has had. Returns false if that is not what it has had. */
static bool skip_to_first(fill_source_t *fill, const fetch_progress_t *progress, uint64_t reachable)
{
    body_skip(&fill->source.next, MIN(reachable, fill->first) - fill->source.next.offset);
    advance(fill);
    if (!fill->is_summed)
        return true;
    return reachable < fill->first ? progress->state == FETCH_RUNNING : XXH64_digest(&fill->sum) == fill->expected_sum;
}

void fill_source_update(fill_source_t *fill, const fetch_progress_t *progress)
{
    body_source_t *source = &fill->source;
    uint64_t reachable = MIN(progress->available, fill->end);
    fill->is_passing = progress->miss_reason;
    if (source->next.offset < fill->first && !skip_to_first(fill, progress, reachable)) {
        fetch_leave(fill->subscription);
        fill_source_cut(fill);
        return;
    }
    source_wake(source);
    source->ready = reachable - source->next.offset;
    if (reachable == fill->end || (progress->state == FETCH_WHOLE && fill->end == LENGTH_UNKNOWN))
        source->state = SOURCE_WHOLE;
    else if (progress->state != FETCH_RUNNING)
        source->state = SOURCE_CUT;
    if (progress->trailers && fill->has_trailers)
        source->trailers = *progress->trailers;
}
