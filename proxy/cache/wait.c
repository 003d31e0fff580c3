/* A request's side of a fetch: it waits for the head, decides whether that response is one it may have, and then
 * answers with it. */
#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/cache/hit_for_miss.h"
#include "proxy/cache/request_ctx.h"
#include "proxy/rules/cookies.h"
#include "proxy/rules/range.h"
#include "proxy/rules/storability.h"
#include "proxy/rules/vary.h"

/* One range of an object this small is reason enough to fetch all of it. A larger one must be asked for twice. */
enum { EAGER_FILL_SIZE = 1024 * 1024 };

static void set_waiting(request_ctx_t *ctx, bool waiting)
{
    counter_add(&ctx->plan.worker->stats->waiting, waiting - ctx->is_waiting);
    ctx->is_waiting = waiting;
    if (!waiting)
        timer_clear(ctx->exchange->loop, &ctx->timeout);
}

static void stop_awaiting_head(request_ctx_t *ctx)
{
    set_waiting(ctx, false);
    timer_clear(ctx->exchange->loop, &ctx->patience);
    quota_release(&ctx->waiter);
}

void wait_stop(request_ctx_t *ctx)
{
    if (!ctx->subscription.busy)
        return;
    stop_awaiting_head(ctx);
    purger_abandon(ctx->plan.worker->purges->purger, &ctx->invalidation);
    fetch_unsubscribe(&ctx->subscription);
}

static void look_again(request_ctx_t *ctx, bool alone)
{
    wait_stop(ctx);
    ctx->goes_alone |= alone;
    lookup_run(ctx);
}

static outcome_t outcome_of(const request_ctx_t *ctx, const fetched_t *response)
{
    if (ctx->plan.bypass)
        return OUTCOME_PASS;
    if (!ctx->subscription.leads)
        return OUTCOME_COLLAPSED;
    return response->revalidated ? OUTCOME_REVALIDATED : OUTCOME_MISS;
}

static uint64_t known_length(const request_ctx_t *ctx, const fetch_progress_t *progress)
{
    bool is_measured = progress->state == FETCH_WHOLE && !progress->trailers && !ctx->plan.bypass &&
                       ctx->exchange->request.method == METHOD_GET;
    return is_measured ? progress->available : progress->response->length;
}

static void accept_response(request_ctx_t *ctx, const fetch_progress_t *progress)
{
    exchange_t *exchange = ctx->exchange;
    const fetched_t *response = progress->response;
    bool leads = ctx->subscription.leads;
    stop_awaiting_head(ctx);
    ctx->status.stored = !progress->miss_reason;
    ctx->status.collapsed = !leads;
    ctx->status.detail = progress->miss_reason;

    answer_t answer = {.head = response->stored.head,
                       .length = known_length(ctx, progress),
                       .has_age = !leads || response->revalidated,
                       .age = loop_now(exchange->loop) - response->born,
                       .checks_conditions = ctx->plan.whole || response->revalidated,
                       .checks_range = !ctx->plan.bypass,
                       .outcome = outcome_of(ctx, response)};
    answer.head.fields = fields_share(&answer.head.fields, &exchange->arena, RESPONSE_ADDED_FIELDS);
    if (!leads && exchange->route->set_cookie != CONF_SET_COOKIE_STORE)
        fields_remove(&answer.head.fields, FIELD_SET_COOKIE);
    span_t span = answer_prepare(ctx, &answer);
    if (span.first == span.end && !progress->trailers) {
        exchange_respond(exchange, NULL);
        return;
    }
    ctx->fill_source = fill_source_open(&ctx->subscription, response, span.first, span.end,
                                        exchange->response.status != 206, &exchange->arena);
    exchange_respond(exchange, &ctx->fill_source->source);
    fill_source_update(ctx->fill_source, progress);
}

/* On a miss, a Range goes to the origin as it is. This decides whether a refresh should then fetch the whole. */
static bool is_worth_filling(const request_ctx_t *ctx, const fetched_t *response)
{
    exchange_t *exchange = ctx->exchange;
    response_head_t whole = {.status = 200, .fields = response->stored.head.fields};
    range_t range;
    uint64_t length;
    if (!rules_parse_content_range(fields_value(&whole.fields, FIELD_CONTENT_RANGE), &range, &length) ||
        length > exchange_conf(exchange)->cache.max_object_size || (length > EAGER_FILL_SIZE && !ctx->range_repeats))
        return false;
    exchange_facts_t facts = {&exchange->request, &whole, exchange->route, ctx->plan.authorised, clock_wall(), 0};
    return rules_storability(&facts, &exchange->arena).miss_reason == MISS_NONE;
}

static bool is_purged(const request_ctx_t *ctx, const fetched_t *response)
{
    return fetched_is_purged(response, cache_store(ctx->plan.worker), ctx->plan.key.bytes);
}

/* The origin missed a cookie that the route had filtered out, and would replace it. The page is not stored, so nothing
 * is lost by asking for it with all the cookies. */
static void pass_with_all_cookies(request_ctx_t *ctx)
{
    wait_stop(ctx);
    fetch_plan_pass(&ctx->plan, &ctx->exchange->request, MISS_SET_COOKIE, &ctx->exchange->arena);
    ctx->status = (cache_status_t){.forward = FORWARD_BYPASS};
    wait_alone(ctx);
}

static void on_own_head(request_ctx_t *ctx, const fetch_progress_t *progress)
{
    const fetched_t *response = progress->response;
    /* The client must not learn that its change went through while a restart could still undo the invalidation. */
    ctx->invalidation.serial = response->invalidation;
    if (response->invalidation && !purger_check(ctx->plan.worker->purges->purger, &ctx->invalidation).is_settled)
        return;
    if (response->revalidated && ctx->attempts++ < MAX_ATTEMPTS &&
        (progress->miss_reason == MISS_PURGED || is_purged(ctx, response))) {
        look_again(ctx, false);
        return;
    }
    if (progress->miss_reason &&
        rules_only_replaces_hidden_cookies(&response->stored.head.fields, ctx->plan.sent_cookies, ctx->plan.route)) {
        pass_with_all_cookies(ctx);
        return;
    }
    accept_response(ctx, progress);
    if (progress->miss_reason == MISS_PARTIAL && is_worth_filling(ctx, response))
        lookup_refresh(ctx);
}

static bool is_fresh_for(const request_ctx_t *ctx, const fetched_t *response)
{
    const exchange_t *exchange = ctx->exchange;
    nanos_t age = MAX(loop_now(exchange->loop) - response->born_for_sharing, 0);
    use_t use = rules_use(&response->stored.freshness, age, &exchange->request, exchange->route, ctx->plan.authorised);
    return use == USE_FRESH || use == USE_STALE_WHILE_REVALIDATE;
}

/* Whether to put a bad answer down to the leader's request, and share another fetch. Once is enough. */
static bool blames_leader(request_ctx_t *ctx)
{
    if (ctx->was_let_down ||
        rules_request_digest(fetch_request(&ctx->subscription)) == rules_request_digest(ctx->plan.request))
        return false;
    ctx->was_let_down = true;
    return true;
}

static bool has_leaders_variant(request_ctx_t *ctx, const response_head_t *head)
{
    arena_t *arena = &ctx->exchange->arena;
    ctx->plan.group = rules_variant(head, ctx->plan.request, ctx->plan.route, arena);
    return slice_equal(ctx->plan.group, rules_variant(head, fetch_request(&ctx->subscription), ctx->plan.route, arena));
}

/* Whether this request's own response could not be shared either, so that nobody should wait for it. */
static bool would_fare_alike(request_ctx_t *ctx, const fetch_progress_t *progress)
{
    const fetched_t *response = progress->response;
    miss_reason_t reason = progress->miss_reason;
    if (response->scope == SCOPE_EVERYONE || reason == MISS_HEAD_MISS || reason == MISS_NO_ROOM ||
        reason == MISS_ADMISSION)
        return true;
    if (response->scope == SCOPE_PERSONAL)
        return rules_is_personal(ctx->plan.request, ctx->plan.authorised);
    if (response->scope == SCOPE_REQUEST)
        return !blames_leader(ctx);
    if (!has_leaders_variant(ctx, &response->stored.head))
        return false;
    hit_for_miss_record_alike(&ctx->plan, reason);
    return true;
}

static void on_shared_head(request_ctx_t *ctx, const fetch_progress_t *progress)
{
    const fetched_t *response = progress->response;
    exchange_t *exchange = ctx->exchange;
    if (progress->miss_reason == MISS_PURGED || (response->shareable && is_purged(ctx, response))) {
        look_again(ctx, false);
    } else if (!response->shareable) {
        look_again(ctx, would_fare_alike(ctx, progress));
    } else if (!rules_variant_matches(response->variant, &response->stored.head, &exchange->request,
                                      &exchange->arena)) {
        ctx->plan.group =
            arena_copy(&exchange->arena, rules_variant_like(response->variant, &exchange->request, &exchange->arena));
        look_again(ctx, false);
    } else if (!is_fresh_for(ctx, response)) {
        look_again(ctx, true);
    } else {
        accept_response(ctx, progress);
    }
}

static void on_head(request_ctx_t *ctx, const fetch_progress_t *progress)
{
    ctx->status.forward_status = progress->response->origin_status;
    if (!rules_status_is_error(progress->response->origin_status) ||
        !lookup_serve_stale_if_error(ctx, MISS_ORIGIN_ERROR))
        (ctx->subscription.leads ? on_own_head : on_shared_head)(ctx, progress);
}

static miss_reason_t reason_for(origin_failure_t failure)
{
    switch (failure) {
    case ORIGIN_BUSY:
        return MISS_ORIGIN_BUSY;
    case ORIGIN_DOWN:
        return MISS_ORIGIN_DOWN;
    case ORIGIN_NO_MEMORY:
        return MISS_TRANSIT_MEMORY;
    default:
        return MISS_ORIGIN_ERROR;
    }
}

static void answer_failure(request_ctx_t *ctx, origin_failure_t failure)
{
    static const char *const sentences[] = {
        [ORIGIN_UNREACHABLE] = "The origin cannot be reached.",
        [ORIGIN_TIMED_OUT] = "The origin did not answer in time.",
        [ORIGIN_BAD_CERTIFICATE] = "The origin's certificate is not trusted.",
        [ORIGIN_MALFORMED] = "The origin's response is malformed.",
        [ORIGIN_CUT] = "The origin closed the connection without an answer.",
        [ORIGIN_BUSY] = "The origin has too many requests under way.",
        [ORIGIN_DOWN] = "The origin is down.",
        [ORIGIN_NO_MEMORY] = "The cache has too many responses under way.",
    };
    wait_stop(ctx);
    ctx->status.detail = reason_for(failure);
    if (origin_failure_is_refusal(failure)) {
        answer_error(ctx, 503, sentences[failure]);
        fields_add_named(&ctx->exchange->response.fields, &ctx->exchange->arena, SLICE("Retry-After"), SLICE("1"));
        return;
    }
    /* RFC 9111, section 5.2.2.2, asks for 504 when a response that must be validated cannot be. */
    bool is_504 = failure == ORIGIN_TIMED_OUT || (ctx->must_validate && failure != ORIGIN_MALFORMED);
    answer_error(ctx, is_504 ? 504 : 502, sentences[failure]);
}

static void refuse(request_ctx_t *ctx, origin_failure_t refusal)
{
    bulkhead_count_refusal(ctx->bulkhead, ctx->plan.route->origin, refusal, loop_now(ctx->exchange->loop));
    if (!lookup_serve_stale_if_error(ctx, reason_for(refusal)))
        answer_failure(ctx, refusal);
}

static void on_no_response(request_ctx_t *ctx, const fetch_progress_t *progress)
{
    bool waited = !ctx->subscription.leads;
    if (waited && progress->state == FETCH_ABANDONED) {
        look_again(ctx, false);
    } else if (progress->state == FETCH_FAILED && origin_failure_is_refusal(progress->failure)) {
        refuse(ctx, progress->failure);
    } else if (!lookup_serve_stale_if_error(ctx, MISS_ORIGIN_ERROR)) {
        /* An origin may hang up on a request that it dislikes. */
        if (waited && (progress->failure == ORIGIN_CUT || progress->failure == ORIGIN_MALFORMED) && blames_leader(ctx))
            look_again(ctx, false);
        else
            answer_failure(ctx, progress->failure);
    }
}

/* For a request that leaves a fetch which has done nothing wrong, so that it costs no attempt. */
static void look_elsewhere(request_ctx_t *ctx)
{
    ctx->attempts--;
    look_again(ctx, false);
}

static void on_progress(task_t *task)
{
    request_ctx_t *ctx = container_of(task, request_ctx_t, subscription.on_progress);
    fetch_progress_t progress = subscription_observe(&ctx->subscription);
    if (ctx->fill_source && progress.dropped)
        resume_start(ctx, progress.response);
    else if (ctx->fill_source)
        fill_source_update(ctx->fill_source, &progress);
    if (ctx->exchange->responded || (!progress.response && progress.state == FETCH_RUNNING && !progress.dropped))
        return;
    if (ctx->plan.is_refresh)
        answer_nothing(ctx); /* the fetch stores the body without a reader */
    else if (progress.dropped)
        look_elsewhere(ctx);
    else
        (progress.response ? on_head : on_no_response)(ctx, &progress);
}

/* However many fetches it waits for, a request waits no longer in all than it would have for its own. */
static nanos_t time_left(const request_ctx_t *ctx)
{
    const conf_route_t *route = ctx->plan.route;
    return origin_timeouts(route->origin, &route->timeouts).first_byte -
           (loop_now(ctx->exchange->loop) - ctx->exchange->started_at);
}

static void on_timeout(loop_timer_t *timer)
{
    request_ctx_t *ctx = container_of(timer, request_ctx_t, timeout);
    fetch_progress_t progress = subscription_observe(&ctx->subscription);
    if (progress.response || progress.state != FETCH_RUNNING)
        return; /* its task is on the way */
    exchange_t *exchange = ctx->exchange;
    if (time_left(ctx) <= 0) {
        if (!lookup_serve_stale_if_error(ctx, MISS_ORIGIN_ERROR))
            answer_failure(ctx, ORIGIN_TIMED_OUT);
    } else if (fetch_is_under_way(&ctx->plan, &exchange->arena)) {
        /* Another has gone. If the origin is only slow, this fetch answers first; if not, that one recalls us. */
        timer_set(exchange->loop, timer, MIN(exchange_conf(exchange)->timeouts.collapse, time_left(ctx)));
    } else {
        look_elsewhere(ctx);
    }
}

/* Whether the request should be answered for soon, as its fetch is at best a trial of an origin that is down. */
static bool waits_for_trial(const request_ctx_t *ctx)
{
    const exchange_t *exchange = ctx->exchange;
    return method_is_safe(exchange->request.method) && !exchange->upload &&
           origin_is_down_for(ctx->plan.origins, ctx->plan.route->origin, ctx->plan.client_id);
}

static nanos_t time_until_slow(const request_ctx_t *ctx)
{
    nanos_t wait = ctx->plan.route->stale_if_slow;
    if (wait == CONF_UNSET || ctx->plan.bypass)
        return NEVER;
    return wait - (loop_now(ctx->exchange->loop) - ctx->exchange->started_at);
}

static void serve_stale_if_slow(request_ctx_t *ctx)
{
    if (!lookup_has_stale_if_error(ctx))
        return;
    if (ctx->plan.whole)
        fetch_keep_until_head(&ctx->subscription);
    if (lookup_serve_stale_if_error(ctx, MISS_ORIGIN_SLOW) && !ctx->plan.whole)
        lookup_refresh(ctx); /* the answer to a HEAD or a range would renew nothing */
}

static void on_patience_end(loop_timer_t *timer)
{
    request_ctx_t *ctx = container_of(timer, request_ctx_t, patience);
    fetch_progress_t progress = subscription_observe(&ctx->subscription);
    if (progress.response || progress.state != FETCH_RUNNING)
        return; /* its task is on the way */
    if (waits_for_trial(ctx)) {
        fetch_keep_until_head(&ctx->subscription);
        refuse(ctx, ORIGIN_DOWN);
    } else if (time_until_slow(ctx) > 0) {
        timer_set(ctx->exchange->loop, timer, time_until_slow(ctx));
    } else {
        serve_stale_if_slow(ctx);
    }
}

static void turn_away(request_ctx_t *ctx)
{
    refuse(ctx, origin_is_down(ctx->plan.origins, ctx->plan.route->origin) ? ORIGIN_DOWN : ORIGIN_BUSY);
}

/* A client that has gone looks like one that has only closed its side. Neither keeps a place in the queue, and the
 * second is told so. */
static void on_input_end(exchange_t *exchange)
{
    request_ctx_t *ctx = exchange->handler_state;
    if (!exchange->responded && fetch_is_queued(&ctx->subscription))
        turn_away(ctx);
}

/* The last place may have gone to another worker since the look-up. */
static void leave_queue_if_stale_will_do(request_ctx_t *ctx)
{
    if (!ctx->plan.is_refresh && fetch_is_queued(&ctx->subscription) && lookup_has_stale_if_error(ctx))
        turn_away(ctx);
}

/* Returns false if the request may not wait, and has been answered unless it is a refresh. */
static bool prepare(request_ctx_t *ctx)
{
    const fetch_plan_t *plan = &ctx->plan;
    ctx->bulkhead = origin_bulkhead(plan->origins, plan->route->origin);
    if (!quota_take(&ctx->bulkhead->waiters, &ctx->waiter)) {
        if (!plan->is_refresh)
            turn_away(ctx);
        return false;
    }
    ctx->exchange->on_input_end = on_input_end;
    ctx->timeout.fire = on_timeout;
    ctx->patience.fire = on_patience_end;
    ctx->subscription.exchange = ctx->exchange;
    ctx->subscription.on_progress.run = on_progress;
    ctx->subscription.wants_body = !plan->is_refresh;
    ctx->invalidation = (purge_wait_t){.loop = ctx->exchange->loop, .on_settled = &ctx->subscription.on_progress};
    nanos_t patience = MIN(time_until_slow(ctx), waits_for_trial(ctx) ? ORIGIN_TRIAL_WAIT : NEVER);
    if (patience != NEVER && !plan->is_refresh)
        timer_set(ctx->exchange->loop, &ctx->patience, patience);
    return true;
}

void wait_alone(request_ctx_t *ctx)
{
    if (!prepare(ctx))
        return;
    fetch_alone(&ctx->plan, &ctx->subscription);
    leave_queue_if_stale_will_do(ctx);
}

bool wait_collapsed(request_ctx_t *ctx, const entry_t *seen)
{
    if (!prepare(ctx))
        return true;
    bool is_current = fetch_collapsed(&ctx->plan, seen, &ctx->subscription);
    if (!ctx->subscription.busy) {
        stop_awaiting_head(ctx);
        return is_current;
    }
    set_waiting(ctx, !ctx->subscription.leads);
    if (ctx->is_waiting)
        timer_set(ctx->exchange->loop, &ctx->timeout,
                  MIN(fetch_overdue_at(&ctx->subscription) - loop_now(ctx->exchange->loop), time_left(ctx)));
    leave_queue_if_stale_will_do(ctx);
    return true;
}
