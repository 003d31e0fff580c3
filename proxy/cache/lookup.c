/* Looks a request up in the cache, and decides between serving what is there, waiting for another's fetch, and
 * fetching. */
#include "proxy/base/memory.h"
#include "proxy/cache/hit_for_miss.h"
#include "proxy/cache/request_ctx.h"
#include "proxy/rules/directives.h"
#include "proxy/rules/range.h"
#include "proxy/rules/vary.h"

typedef struct {
    entry_t *newest; /* of the key, whether or not it suits the request */
    entry_t *entry;  /* the newest that suits it */
    stored_t stored;
    nanos_t age;
} found_t;

static void find(visit_t *visit, found_t *found)
{
    exchange_t *exchange = visit->plan.exchange;
    uint32_t rules_id = stored_rules_id(exchange->route);
    visit->plan.ticket = store_ticket(exchange->worker->shared->store);
    found->newest = store_find(worker_store(exchange->worker), visit->plan.key.bytes);
    for (found->entry = found->newest; found->entry; found->entry = entry_next_variant(found->entry)) {
        if (stored_unpack(entry_head(found->entry), &found->stored, &exchange->arena) &&
            found->stored.rules_id == rules_id &&
            rules_variant_matches(entry_variant(found->entry), &found->stored.head, &exchange->request,
                                  &exchange->arena)) {
            /* Another worker may have stored it since this one read the clock, and a lifetime may be zero. */
            found->age = MAX(loop_now(exchange->worker->loop) - entry_born(found->entry), 0);
            return;
        }
    }
}

static void serve(visit_t *visit, const found_t *found, outcome_t outcome)
{
    exchange_t *exchange = visit->plan.exchange;
    worker_t *worker = exchange->worker;
    store_touch(worker_store(worker), found->entry);
    visit->entry = found->entry;
    list_append(&worker->borrowers, &visit->borrow_link);
    visit->status.has_ttl = true;
    visit->status.ttl = found->stored.freshness.lifetime - found->age;
    answer_send(visit, &(answer_t){.head = found->stored.head,
                                   .length = entry_body_size(found->entry),
                                   .has_age = true,
                                   .age = found->age,
                                   .weighs_conditions = true,
                                   .weighs_range = true,
                                   .outcome = outcome});
    exchange->content =
        (content_t){.reader = entry_read(found->entry), .ready = visit->end - visit->first, .state = CONTENT_WHOLE};
    if (visit->first)
        body_skip(&exchange->content.reader, visit->first);
}

bool lookup_serve_stale_if_error(visit_t *visit)
{
    if (visit->plan.bypass)
        return false;
    found_t found;
    find(visit, &found);
    const exchange_t *exchange = visit->plan.exchange;
    if (!found.entry || !stored_allows_stale_if_error(&found.stored, found.entry, loop_now(exchange->worker->loop),
                                                      &exchange->request, visit->plan.authorised))
        return false;
    follow_stop(visit);
    visit->status.forward = FORWARD_STALE;
    visit->status.detail = MISS_ORIGIN_ERROR;
    serve(visit, &found, OUTCOME_STALE);
    return true;
}

static slice_t group_of(const visit_t *visit, const found_t *found)
{
    exchange_t *exchange = visit->plan.exchange;
    const entry_t *model = found->entry ? found->entry : found->newest;
    if (!model || visit->plan.group.size)
        return visit->plan.group;
    return rules_variant_like(entry_variant(model), &exchange->request, &exchange->arena);
}

static void fetch_in_background(const visit_t *visit, const found_t *found)
{
    if (visit->plan.exchange->worker->stage != WORKER_SERVING)
        return;
    fetch_plan_t plan = visit->plan;
    plan.whole = plan.in_background = true;
    plan.stale = found->entry;
    plan.group = group_of(visit, found);
    fetch_together(&plan, found->newest, NULL);
}

void lookup_fill_in_background(visit_t *visit)
{
    found_t found;
    find(visit, &found);
    if (!found.entry || found.age >= found.stored.freshness.lifetime)
        fetch_in_background(visit, &found);
}

/* Whether a note says that the response to a request like this one was lately not for the cache. */
static bool is_marked(const visit_t *visit, miss_reason_t noted)
{
    const fields_t *fields = &visit->plan.exchange->request.fields;
    return miss_reason_holds_for_others(noted) || (noted == MISS_AUTHORIZATION && visit->plan.authorised) ||
           (noted == MISS_COOKIE && fields_has(fields, FIELD_COOKIE));
}

static bool needs_whole_body(const request_head_t *request)
{
    range_spec_t range;
    if (request->method == METHOD_HEAD)
        return false;
    if (!fields_has(&request->fields, FIELD_RANGE))
        return true;
    return rules_requested_range(request, &range) && !range.is_suffix && range.first == 0 && range.last == UINT64_MAX;
}

/* Whether it can be told beforehand that nobody could share this request's response. */
static bool is_solitary(const visit_t *visit, const found_t *found)
{
    const fields_t *fields = &visit->plan.exchange->request.fields;
    if (visit->plan.stale &&
        (found->stored.freshness.lifetime == 0 || found->stored.freshness.flags & FRESHNESS_ALWAYS_VALIDATE))
        return true;
    if (fields_lists(fields, FIELD_ACCEPT, SLICE("text/event-stream")))
        return true;
    directives_t directives = directives_of_cache_control(fields);
    return directives_have(&directives, DIRECTIVE_NO_STORE);
}

static forward_t forward_reason(const found_t *found)
{
    if (!found->entry)
        return found->newest ? FORWARD_VARY_MISS : FORWARD_URI_MISS;
    const freshness_t *freshness = &found->stored.freshness;
    bool is_fresh = found->age < freshness->lifetime && !(freshness->flags & FRESHNESS_ALWAYS_VALIDATE) &&
                    !entry_is_soft_purged(found->entry);
    return is_fresh ? FORWARD_REQUEST : FORWARD_STALE;
}

/* Returns false if the cache has changed meanwhile. */
static bool go_to_origin(visit_t *visit, const found_t *found, use_t use)
{
    exchange_t *exchange = visit->plan.exchange;
    fetch_plan_t *plan = &visit->plan;
    miss_reason_t noted =
        marker_recent(exchange->worker->shared->store, plan->key.bytes, loop_now(exchange->worker->loop));
    bool is_known_uncacheable = is_marked(visit, noted);
    visit->range_repeats = noted == MISS_PARTIAL;
    visit->status = (cache_status_t){.forward = forward_reason(found)};
    plan->stale = use == USE_VALIDATE ? found->entry : NULL;
    uint32_t stale_flags = plan->stale ? found->stored.freshness.flags : 0;
    visit->must_validate = stale_flags & FRESHNESS_NEVER_STALE;

    /* The client's own conditions and range go to the origin unless the cache stands to gain the whole response. */
    bool validates = stale_flags & FRESHNESS_HAS_VALIDATOR && exchange->request.method == METHOD_GET;
    plan->whole = validates || (needs_whole_body(&exchange->request) && !is_known_uncacheable);
    if (!plan->whole || is_known_uncacheable || visit->goes_alone || ++visit->attempts > MAX_ATTEMPTS ||
        is_solitary(visit, found)) {
        follow_alone(visit);
        return true;
    }
    plan->group = group_of(visit, found);
    return follow_together(visit, found->newest);
}

static use_t use_of(const visit_t *visit, const found_t *found)
{
    const exchange_t *exchange = visit->plan.exchange;
    if (!found->entry)
        return USE_NEVER;
    use_t use =
        rules_use(&found->stored.freshness, found->age, &exchange->request, exchange->route, visit->plan.authorised);
    return use != USE_NEVER && entry_is_soft_purged(found->entry) ? USE_VALIDATE : use;
}

void lookup_run(visit_t *visit)
{
    found_t found;
    use_t use;
    do {
        find(visit, &found);
        use = use_of(visit, &found);
        if (use == USE_FRESH || use == USE_STALE_WHILE_REVALIDATE) {
            visit->status = (cache_status_t){.forward = FORWARD_NONE};
            serve(visit, &found, use == USE_FRESH ? OUTCOME_HIT : OUTCOME_STALE);
            if (use == USE_STALE_WHILE_REVALIDATE)
                fetch_in_background(visit, &found);
            return;
        }
        if (rules_only_if_cached(&visit->plan.exchange->request)) {
            visit->status = (cache_status_t){.forward = forward_reason(&found)};
            answer_error(visit, 504, "The request said only-if-cached, and the cache has no fresh response.");
            return;
        }
    } while (!go_to_origin(visit, &found, use));
}
