/* A request's side of a fetch: it waits for the head, decides whether that response is one it may have, and then
 * follows the body as it arrives. */
#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/cache/request_ctx.h"
#include "proxy/rules/range.h"
#include "proxy/rules/storability.h"
#include "proxy/rules/vary.h"

/* One range of an object this small is reason enough to fetch all of it. A larger one must be asked for twice. */
enum { EAGER_FILL_SIZE = 1024 * 1024 };

static void set_waiting(visit_t *visit, bool waiting)
{
    counter_add(&visit->plan.exchange->worker->stats.waiting, waiting - visit->is_waiting);
    visit->is_waiting = waiting;
}

void follow_stop(visit_t *visit)
{
    exchange_t *exchange = visit->plan.exchange;
    if (!visit->subscription.fetch)
        return;
    set_waiting(visit, false);
    purger_abandon(exchange->worker->shared->purger, &visit->invalidation);
    fetch_unsubscribe(&visit->subscription);
    exchange->on_consumed = NULL;
}

static void look_again(visit_t *visit, bool alone)
{
    follow_stop(visit);
    visit->goes_alone |= alone;
    lookup_run(visit);
}

static void on_consumed(exchange_t *exchange)
{
    visit_t *visit = exchange->handler_state;
    if (exchange->content.state == CONTENT_FLOWING)
        fetch_advance(&visit->subscription, exchange->content.reader.offset);
}

static void follow_body(visit_t *visit, const fetch_progress_t *progress)
{
    exchange_t *exchange = visit->plan.exchange;
    content_t *content = &exchange->content;
    exchange_wake(exchange);
    if (progress->dropped) {
        *content = (content_t){.state = CONTENT_CUT};
        fetch_leave(&visit->subscription);
        return;
    }
    uint64_t reachable = MIN(progress->available, visit->end);
    if (content->reader.offset < visit->first) {
        body_skip(&content->reader, MIN(reachable, visit->first) - content->reader.offset);
        fetch_advance(&visit->subscription, content->reader.offset);
    }
    content->ready = reachable - content->reader.offset;
    if (progress->stage == FETCH_WHOLE || reachable == visit->end)
        content->state = CONTENT_WHOLE;
    else if (progress->stage != FETCH_RUNNING)
        content->state = CONTENT_CUT;
    if (progress->trailers && exchange->response.status != 206)
        content->trailers = *progress->trailers;
}

static outcome_t outcome_of(const visit_t *visit, const fetched_t *response)
{
    if (visit->plan.bypass)
        return OUTCOME_PASS;
    if (!visit->subscription.leads)
        return OUTCOME_COLLAPSED;
    return response->revalidated ? OUTCOME_REVALIDATED : OUTCOME_MISS;
}

static uint64_t known_length(const visit_t *visit, const fetch_progress_t *progress)
{
    bool is_measured = progress->stage == FETCH_WHOLE && !progress->trailers && !visit->plan.bypass &&
                       visit->plan.exchange->request.method == METHOD_GET;
    return is_measured ? progress->available : progress->response->length;
}

static void accept_response(visit_t *visit, const fetch_progress_t *progress)
{
    exchange_t *exchange = visit->plan.exchange;
    const fetched_t *response = progress->response;
    bool leads = visit->subscription.leads;
    set_waiting(visit, false);
    visit->status.stored = !progress->miss_reason;
    visit->status.collapsed = !leads;
    visit->status.detail = progress->miss_reason;

    answer_t answer = {.head = response->stored.head,
                       .length = known_length(visit, progress),
                       .has_age = !leads || response->revalidated,
                       .age = loop_now(exchange->worker->loop) - response->born,
                       .weighs_conditions = visit->plan.whole || response->revalidated,
                       .weighs_range = !visit->plan.bypass,
                       .outcome = outcome_of(visit, response)};
    answer.head.fields = fields_share(&answer.head.fields, &exchange->arena, RESPONSE_ADDED_FIELDS);
    if (!leads && exchange->route->set_cookie != CONF_SET_COOKIE_STORE)
        fields_remove(&answer.head.fields, FIELD_SET_COOKIE);
    answer_send(visit, &answer);
    if (visit->first == visit->end && !progress->trailers)
        return;
    exchange->content.reader = response->body;
    exchange->on_consumed = on_consumed;
    follow_body(visit, progress);
}

/* A range on a miss is passed on as it is, which is prompt. This decides whether the whole should follow. */
static bool is_worth_filling(const visit_t *visit, const fetched_t *response)
{
    exchange_t *exchange = visit->plan.exchange;
    response_head_t whole = {.status = 200, .fields = response->stored.head.fields};
    range_t range;
    uint64_t length;
    if (!rules_parse_content_range(fields_value(&whole.fields, FIELD_CONTENT_RANGE), &range, &length) ||
        length > exchange_conf(exchange)->cache.max_object_size || (length > EAGER_FILL_SIZE && !visit->range_repeats))
        return false;
    exchange_facts_t facts = {&exchange->request, &whole, exchange->route, visit->plan.authorised, clock_wall(), 0};
    return rules_storability(&facts, &exchange->arena).miss_reason == MISS_NONE;
}

static bool is_purged(const visit_t *visit, const fetched_t *response)
{
    return store_purged_since(worker_store(visit->plan.exchange->worker), response->ticket, visit->plan.key.bytes,
                              &response->tags);
}

static void on_own_head(visit_t *visit, const fetch_progress_t *progress)
{
    const fetched_t *response = progress->response;
    exchange_t *exchange = visit->plan.exchange;
    /* The client must not learn that its change went through while a restart could still undo the invalidation. */
    visit->invalidation.serial = response->invalidation;
    if (response->invalidation && !purger_check(exchange->worker->shared->purger, &visit->invalidation).is_settled)
        return;
    if (response->revalidated && visit->attempts++ < MAX_ATTEMPTS &&
        (progress->miss_reason == MISS_PURGED || is_purged(visit, response))) {
        look_again(visit, false);
        return;
    }
    accept_response(visit, progress);
    if (progress->miss_reason == MISS_PARTIAL && is_worth_filling(visit, response))
        lookup_fill_in_background(visit);
}

static bool is_fresh_for(const visit_t *visit, const fetched_t *response)
{
    const exchange_t *exchange = visit->plan.exchange;
    nanos_t age = MAX(loop_now(exchange->worker->loop) - response->born_for_sharing, 0);
    use_t use =
        rules_use(&response->stored.freshness, age, &exchange->request, exchange->route, visit->plan.authorised);
    return use == USE_FRESH || use == USE_STALE_WHILE_REVALIDATE;
}

static void on_shared_head(visit_t *visit, const fetch_progress_t *progress)
{
    const fetched_t *response = progress->response;
    exchange_t *exchange = visit->plan.exchange;
    if (!response->shareable || is_purged(visit, response)) {
        look_again(visit, !response->shareable && progress->miss_reason != MISS_PURGED);
    } else if (!rules_variant_matches(response->variant, &response->stored.head, &exchange->request,
                                      &exchange->arena)) {
        visit->plan.group =
            arena_copy(&exchange->arena, rules_variant_like(response->variant, &exchange->request, &exchange->arena));
        look_again(visit, false);
    } else if (!is_fresh_for(visit, response)) {
        look_again(visit, true);
    } else {
        accept_response(visit, progress);
    }
}

static void on_head(visit_t *visit, const fetch_progress_t *progress)
{
    visit->status.forward_status = progress->response->origin_status;
    if (!rules_status_is_error(progress->response->origin_status) || !lookup_serve_stale_if_error(visit))
        (visit->subscription.leads ? on_own_head : on_shared_head)(visit, progress);
}

static void on_no_response(visit_t *visit, const fetch_progress_t *progress)
{
    static const char *const sentences[] = {
        [ORIGIN_UNREACHABLE] = "The origin cannot be reached.",
        [ORIGIN_TIMED_OUT] = "The origin did not answer in time.",
        [ORIGIN_BAD_CERTIFICATE] = "The origin's certificate is not trusted.",
        [ORIGIN_MALFORMED] = "The origin's response is malformed.",
        [ORIGIN_CUT] = "The origin closed the connection without an answer.",
    };
    if (progress->stage == FETCH_ABANDONED && !visit->subscription.leads) {
        look_again(visit, false);
    } else if (!lookup_serve_stale_if_error(visit)) {
        follow_stop(visit);
        visit->status.detail = MISS_ORIGIN_ERROR;
        /* RFC 9111, section 5.2.2.2, asks for 504 when a response that must be validated cannot be. */
        bool is_504 =
            progress->failure == ORIGIN_TIMED_OUT || (visit->must_validate && progress->failure != ORIGIN_MALFORMED);
        answer_error(visit, is_504 ? 504 : 502, sentences[progress->failure]);
    }
}

static void on_progress(task_t *task)
{
    visit_t *visit = container_of(task, visit_t, subscription.on_progress);
    exchange_t *exchange = visit->plan.exchange;
    fetch_progress_t progress = fetch_observe(&visit->subscription);
    if (exchange->responded) {
        if (exchange->on_consumed)
            follow_body(visit, &progress);
    } else if (!progress.response) {
        if (progress.stage != FETCH_RUNNING)
            on_no_response(visit, &progress);
    } else {
        on_head(visit, &progress);
    }
}

static void prepare(visit_t *visit)
{
    loop_t *loop = visit->plan.exchange->worker->loop;
    visit->subscription.loop = loop;
    visit->subscription.on_progress.run = on_progress;
    visit->invalidation = (purge_wait_t){.loop = loop, .on_settled = &visit->subscription.on_progress};
}

void follow_alone(visit_t *visit)
{
    prepare(visit);
    fetch_alone(&visit->plan, &visit->subscription);
}

bool follow_together(visit_t *visit, const entry_t *seen)
{
    prepare(visit);
    if (!fetch_together(&visit->plan, seen, &visit->subscription))
        return false;
    set_waiting(visit, !visit->subscription.leads);
    return true;
}
