#include "proxy/cache/observe.h"

#define XXH_STATIC_LINKING_ONLY /* for the size of its state */
#include <xxhash.h>

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/report/advice/advisor.h"
#include "proxy/report/advice/apps.h"
#include "proxy/rules/negotiation.h"

enum {
    MOST_HASHED = 1024 * 1024,
    GZIP_HEADER_SIZE = 10, /* which may hold the time */
};

struct observation {
    const fill_t *fill;
    sample_t sample;
    XXH64_state_t hash;
    uint64_t offset, first_hashed;
    bool is_html;
};

static advisor_t *advisor_of(const fill_t *fill)
{
    return fill->plan->worker->cache->advisor;
}

/* An origin's bad moment, a part and an answer to the client's own condition say nothing of the page. */
static bool is_telling(const fill_t *fill)
{
    const response_head_t *head = &fill->response.stored.head;
    if (fill->plan->bypass)
        return fields_has(&head->fields, FIELD_SET_COOKIE);
    return fill->plan->request->method == METHOD_GET && head->status >= 200 && head->status < 500 &&
           head->status != 206 && head->status != 304 && head->status != 416 && head->status != 429;
}

static void hash_stale_body(observation_t *observation)
{
    body_reader_t reader = observation->fill->response.body;
    uint64_t size = observation->fill->response.length;
    while (reader.offset < MIN(size, MOST_HASHED)) {
        slice_t part;
        body_peek(&reader, size - reader.offset, &part, 1);
        observe_body(observation, part);
        body_skip(&reader, part.size);
    }
    observation->offset = size;
}

observation_t *observe_head(const fill_t *fill)
{
    const fetch_plan_t *plan = fill->plan;
    const response_head_t *head = &fill->response.stored.head;
    advisor_t *advisor = advisor_of(fill);
    nanos_t now = loop_now(plan->worker->loop);
    uint64_t seed = advisor_seed(advisor);
    uint32_t weight =
        is_telling(fill) ? pace_pick_fetch(advisor_pace(advisor), &plan->worker->pacer, plan->request, seed, now) : 0;
    if (!weight)
        return NULL;

    observation_t *observation = arena_alloc(fill->arena, sizeof *observation);
    unsigned coding = negotiation_coding_of(&head->fields);
    *observation = (observation_t){
        .fill = fill,
        .first_hashed = coding == CODING_GZIP ? GZIP_HEADER_SIZE : 0,
        .is_html = coding == CODING_IDENTITY &&
                   text_starts_with(fields_value(&head->fields, FIELD_CONTENT_TYPE), SLICE("text/html"))};
    sample_t *sample = &observation->sample;
    exchange_facts_t facts = {plan->request, head, plan->route, plan->authorised, clock_wall(), now - fill->started_at};
    sample_describe(sample, &facts, now, seed, fill->arena);
    sample->client = plan->client_id;
    if (plan->bypass) {
        sample->is_passed = true;
        sample->page = 0;
        advisor_add_sample(advisor, sample);
        return NULL;
    }
    /* Collapsed requests have missed too, unless they are now to fetch for themselves. */
    size_t readers = fill->response.shareable ? busy_readers(fill->busy).count : 1;
    sample->weight = plan->is_refresh ? 0 : weight * (uint32_t)MIN(MAX(readers, 1), UINT8_MAX);
    XXH64_reset(&observation->hash, sample->digest);
    if (fill->response.revalidated)
        hash_stale_body(observation);
    return observation;
}

static void look_for_app(const observation_t *observation, slice_t start)
{
    const sample_t *sample = &observation->sample;
    glance_t glance = {.route = sample->route, .at = sample->at, .app = app_of_page(start), .place = sample->place};
    if (glance.app)
        advisor_add_glance(advisor_of(observation->fill), &glance);
}

void observe_body(observation_t *observation, slice_t bytes)
{
    if (!observation)
        return;
    uint64_t offset = observation->offset;
    uint64_t first = MAX(offset, observation->first_hashed), end = MIN(offset + bytes.size, MOST_HASHED);
    if (first < end)
        XXH64_update(&observation->hash, bytes.data + (first - offset), end - first);
    if (offset == 0 && observation->is_html && !observation->fill->plan->route->preset)
        look_for_app(observation, bytes);
    observation->offset += bytes.size;
}

void observe_end(observation_t *observation)
{
    if (!observation)
        return;
    const fill_t *fill = observation->fill;
    sample_t *sample = &observation->sample;
    sample->digest = XXH64_digest(&observation->hash) + observation->offset;
    sample->is_whole = observation->offset <= MOST_HASHED;
    sample->is_refused |= observation->offset > fill->conf->cache.max_object_size;
    pace_count_bytes(advisor_pace(advisor_of(fill)), MIN(observation->offset, MOST_HASHED),
                     loop_now(fill->plan->worker->loop));
    advisor_add_sample(advisor_of(fill), sample);
}

void observe_glance(cache_worker_t *worker, const exchange_t *exchange)
{
    advisor_t *advisor = worker->cache->advisor;
    glance_t glance = glance_at(exchange);
    glance.weight = pace_take_glance(advisor_pace(advisor), &worker->pacer, glance.at);
    advisor_add_glance(advisor, &glance);
}
