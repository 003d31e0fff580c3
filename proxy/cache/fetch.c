#include "proxy/base/memory.h"
#include "proxy/cache/fetch_state.h"
#include "proxy/rules/conditional.h"
#include "proxy/rules/tags.h"

/* How long the slowest subscriber of a pipe may keep another without a byte before it is dropped. */
#define MAX_STARVATION (5 * SECOND)

enum {
    BLOCK_SIZE = 4096,       /* a fetch and the first space of its arena */
    PIPE_WINDOW = 16 * 1024, /* how far the origin may run ahead of a pipe's slowest subscriber */
    /* A worker with more fetches than this finishes none for the cache's sake alone, so that clients who ask and leave
     * cannot pile them up. */
    MAX_FETCHES_WITH_ORPHANS = 512,
};

static void release(fetch_t *fetch)
{
    if (--fetch->references)
        return;
    body_release(&fetch->body);
    entry_release(fetch->store, &fetch->plan.stale);
    pthread_mutex_destroy(&fetch->lock);
    arena_free(&fetch->arena);
    free(fetch);
}

/* Tells the subscribers all that the worker knows. A response that will be stored already is when they see its end. */
static void publish(fetch_t *fetch, fetch_stage_t stage)
{
    bool has_head = fetch->response.origin_status != 0;
    bool is_joinable = stage == FETCH_RUNNING && fetch->response.shareable && !fetch->miss_reason;
    pthread_mutex_lock(&fetch->lock);
    fetch->is_joinable &= is_joinable;
    fetch->progress.response = has_head ? &fetch->response : NULL;
    fetch->progress.stage = stage;
    fetch->progress.available = fetch->received;
    fetch->progress.miss_reason = fetch->miss_reason;
    fetch->progress.trailers = stage == FETCH_WHOLE && fetch->trailers.count ? &fetch->trailers : NULL;
    list_for_each (link, &fetch->subscribers) {
        subscription_t *subscription = container_of(link, subscription_t, link);
        loop_post(subscription->loop, &subscription->on_progress);
    }
    pthread_mutex_unlock(&fetch->lock);
    if (!is_joinable)
        collapse_unlist(fetch);
}

/* The call is gone. */
static void finish(fetch_t *fetch, fetch_stage_t stage)
{
    worker_t *worker = fetch->worker;
    publish(fetch, stage);
    pthread_mutex_lock(&fetch->lock);
    fetch->is_calling = false;
    pthread_mutex_unlock(&fetch->lock);
    loop_cancel(worker->loop, &fetch->attend);
    timer_clear(worker->loop, &fetch->starvation);
    list_remove(&fetch->worker_link);
    worker->fetch_count--;
    lease_release(&fetch->lease);
    release(fetch);
}

static void abandon(fetch_t *fetch)
{
    origin_call_cancel(fetch->call);
    finish(fetch, FETCH_ABANDONED);
}

typedef struct {
    size_t count;
    uint64_t slowest, fastest;
} audience_t;

static audience_t survey(fetch_t *fetch)
{
    audience_t audience = {.slowest = UINT64_MAX};
    pthread_mutex_lock(&fetch->lock);
    list_for_each (link, &fetch->subscribers) {
        uint64_t offset = container_of(link, subscription_t, link)->offset;
        audience = (audience_t){audience.count + 1, MIN(audience.slowest, offset), MAX(audience.fastest, offset)};
    }
    pthread_mutex_unlock(&fetch->lock);
    return audience;
}

size_t fetch_count_subscribers(fetch_t *fetch)
{
    return survey(fetch).count;
}

/* If nobody is subscribed, makes sure that nobody will be. */
static bool close_if_deserted(fetch_t *fetch)
{
    pthread_mutex_lock(&fetch->lock);
    bool is_deserted = list_is_empty(&fetch->subscribers);
    fetch->is_joinable &= !is_deserted;
    pthread_mutex_unlock(&fetch->lock);
    return is_deserted;
}

static bool is_worth_finishing_alone(const fetch_t *fetch)
{
    bool has_head = fetch->response.origin_status != 0;
    return !fetch->miss_reason && !fetch->origin_request.upload && (has_head || fetch->is_listed) &&
           (fetch->plan.in_background || fetch->worker->fetch_count <= MAX_FETCHES_WITH_ORPHANS);
}

/* Ends a fetch that is of no more use, and keeps a pipe to its slowest subscriber's pace. May free the fetch. */
static void attend(fetch_t *fetch)
{
    audience_t audience = survey(fetch);
    if (audience.count == 0 && !is_worth_finishing_alone(fetch) && close_if_deserted(fetch)) {
        abandon(fetch);
        return;
    }
    if (!fetch->miss_reason || !fetch->body || fetch->response.revalidated)
        return;
    body_trim(fetch->body, audience.slowest);
    bool is_full = fetch->received - audience.slowest >= PIPE_WINDOW;
    origin_call_pause(fetch->call, is_full);
    if (!is_full || audience.fastest < fetch->received)
        timer_clear(fetch->worker->loop, &fetch->starvation);
    else if (!fetch->starvation.slot)
        timer_set(fetch->worker->loop, &fetch->starvation, MAX_STARVATION);
}

static void on_attention(task_t *task)
{
    attend(container_of(task, fetch_t, attend));
}

static void on_starvation(loop_timer_t *timer)
{
    fetch_t *fetch = container_of(timer, fetch_t, starvation);
    pthread_mutex_lock(&fetch->lock);
    list_for_each (link, &fetch->subscribers) {
        subscription_t *subscription = container_of(link, subscription_t, link);
        subscription->dropped |= fetch->received - subscription->offset >= PIPE_WINDOW;
        loop_post(subscription->loop, &subscription->on_progress);
    }
    pthread_mutex_unlock(&fetch->lock);
}

static void on_interim(void *context, const response_head_t *head)
{
    fetch_t *fetch = context;
    exchange_t *exchange = fetch->plan.exchange;
    if (!exchange)
        return;
    response_head_t shown = *head;
    arena_t arena = {0};
    shown.fields = fields_share(&head->fields, &arena, 0);
    rules_remove_hidden(&shown.fields);
    exchange_inform(exchange, &shown);
    arena_free(&arena);
}

static void on_head(void *context, const response_head_t *head, uint64_t length)
{
    fetch_t *fetch = context;
    if (!fill_begin(fetch, head, length)) {
        abandon(fetch);
        return;
    }
    /* A response that is whole already is published by `on_end`, once it has been stored. */
    if (fetch->response.revalidated || length == 0 || head->status == 204)
        return;
    publish(fetch, FETCH_RUNNING);
    if (fetch->miss_reason)
        loop_defer(fetch->worker->loop, &fetch->attend);
}

static void on_data(void *context, slice_t bytes)
{
    fetch_t *fetch = context;
    if (bytes.size == 0) { /* a tunnel's direction from the origin has ended */
        publish(fetch, FETCH_WHOLE);
        return;
    }
    fill_grow(fetch, fetch->received + bytes.size);
    if (!body_append(fetch->body, bytes)) {
        abandon(fetch);
        return;
    }
    fetch->received += bytes.size;
    if (fetch->received == fetch->response.length)
        return;
    publish(fetch, FETCH_RUNNING);
    if (fetch->miss_reason)
        attend(fetch);
}

static void on_end(void *context, const fields_t *trailers)
{
    fetch_t *fetch = context;
    if (trailers && trailers->count)
        fetch->trailers = fields_copy(trailers, &fetch->arena);
    fill_commit(fetch);
    finish(fetch, FETCH_WHOLE);
}

static void on_failure(void *context, origin_failure_t failure)
{
    fetch_t *fetch = context;
    counter_add(&fetch->worker->stats.counters[COUNTER_FETCH_FAILURES], 1);
    fill_refuse(fetch, fetch->response.origin_status ? MISS_CUT_BODY : MISS_ORIGIN_ERROR);
    pthread_mutex_lock(&fetch->lock);
    fetch->progress.failure = failure;
    pthread_mutex_unlock(&fetch->lock);
    /* No client may take what it has for the whole body, so the last byte of a known length is never shown. */
    if (fetch->received && fetch->received == fetch->response.length)
        fetch->received--;
    finish(fetch, FETCH_FAILED);
}

static void copy_request(fetch_t *fetch, const fetch_plan_t *plan)
{
    arena_t *arena = &fetch->arena;
    const request_head_t *request = &plan->exchange->request;
    fetch->request =
        (request_head_t){.method = plan->whole ? METHOD_GET : request->method,
                         .method_name = plan->whole ? SLICE("GET") : arena_copy(arena, request->method_name),
                         .secure = request->secure,
                         .host = arena_copy(arena, request->host),
                         .target = arena_copy(arena, plan->bypass ? request->target : plan->key.target),
                         .fields = fields_copy(&request->fields, arena)};
    fetch->plan.key = (cache_key_t){arena_copy(arena, plan->key.bytes), plan->key.url_size, fetch->request.target};
    fetch->plan.group = arena_copy(arena, plan->group);
}

fetch_t *fetch_create(const fetch_plan_t *plan)
{
    exchange_t *exchange = plan->exchange;
    fetch_t *fetch = memory_alloc(BLOCK_SIZE);
    *fetch = (fetch_t){.references = 1,
                       .store = exchange->worker->shared->store,
                       .worker = exchange->worker,
                       .plan = *plan,
                       .rules_id = stored_rules_id(exchange->route),
                       .lease = lease_retain(exchange->lease),
                       .route = exchange->route,
                       .started_at = loop_now(exchange->worker->loop),
                       .attend.run = on_attention,
                       .starvation.fire = on_starvation,
                       .lock = PTHREAD_MUTEX_INITIALIZER,
                       .is_calling = true};
    arena_init(&fetch->arena, fetch + 1, BLOCK_SIZE - sizeof *fetch);
    list_init(&fetch->subscribers);
    copy_request(fetch, plan);
    if (plan->stale)
        entry_retain(plan->stale);
    return fetch;
}

static void prepare_outgoing(fetch_t *fetch)
{
    enum { ADDED_FIELDS = 4 };
    arena_t *arena = &fetch->arena;
    request_head_t *outgoing = &fetch->outgoing;
    *outgoing = fetch->request;
    outgoing->fields = fields_share(&fetch->request.fields, arena, ADDED_FIELDS);
    if (fetch->route->origin_host)
        outgoing->host = slice_of(fetch->route->origin_host);
    if (fetch->plan.whole)
        rules_remove_conditions(&outgoing->fields);
    if (fetch->plan.stale && stored_unpack(entry_head(fetch->plan.stale), &fetch->stale, arena))
        fetch->validates = fetch->stale.freshness.flags & FRESHNESS_HAS_VALIDATOR;
    if (fetch->validates)
        rules_add_validators(&outgoing->fields, &fetch->stale.head, arena);
    if (fetch->validates && fetch->stale.freshness.flags & FRESHNESS_TAG_ONLY)
        fields_remove(&outgoing->fields, FIELD_IF_MODIFIED_SINCE);

    /* A client's own capabilities could make the origin send markup for an edge that is not there. */
    fields_remove(&outgoing->fields, FIELD_SURROGATE_CAPABILITY);
    fields_add(&outgoing->fields, arena, FIELD_SURROGATE_CAPABILITY, SLICE("crema=\"Surrogate/1.0\""));
    fields_add(&outgoing->fields, arena, FIELD_VIA,
               arena_join(arena, http_version_text(fetch->plan.exchange->version), SLICE(" "),
                          slice_of(fetch->worker->shared->pseudonym)));
}

void fetch_start(fetch_t *fetch)
{
    static const origin_callbacks_t callbacks = {on_interim, on_head, on_data, on_end, on_failure};
    worker_t *worker = fetch->worker;
    const exchange_t *exchange = fetch->plan.exchange;
    prepare_outgoing(fetch);
    fetch->origin_request = (origin_request_t){.origin = fetch->route->origin,
                                               .head = &fetch->outgoing,
                                               .upload = fetch->plan.bypass ? exchange->upload : NULL,
                                               .accepts_trailers = fetch->plan.accepts_trailers,
                                               .upgrade = exchange->upgrade};
    if (fetch->plan.in_background)
        fetch->plan.exchange = NULL;
    list_append(&worker->fetches, &fetch->worker_link);
    worker->fetch_count++;
    counter_add(&worker->stats.counters[COUNTER_FETCHES], 1);
    fetch->call = origin_call_start(fetch->lease->origins, &fetch->origin_request, &callbacks, fetch);
}

void fetch_subscribe(fetch_t *fetch, subscription_t *subscription, bool leads)
{
    fetch->references++;
    subscription->fetch = fetch;
    subscription->leads = leads;
    subscription->offset = 0;
    subscription->dropped = false;
    list_append(&fetch->subscribers, &subscription->link);
    if (fetch->progress.response)
        loop_defer(subscription->loop, &subscription->on_progress);
}

void fetch_alone(const fetch_plan_t *plan, subscription_t *subscription)
{
    fetch_t *fetch = fetch_create(plan);
    fetch_subscribe(fetch, subscription, true);
    fetch_start(fetch);
}

fetch_progress_t fetch_observe(subscription_t *subscription)
{
    fetch_t *fetch = subscription->fetch;
    pthread_mutex_lock(&fetch->lock);
    fetch_progress_t progress = fetch->progress;
    progress.dropped = subscription->dropped;
    pthread_mutex_unlock(&fetch->lock);
    return progress;
}

void fetch_advance(subscription_t *subscription, uint64_t offset)
{
    fetch_t *fetch = subscription->fetch;
    pthread_mutex_lock(&fetch->lock);
    subscription->offset = offset;
    if (fetch->is_calling && fetch->progress.miss_reason)
        loop_post(fetch->worker->loop, &fetch->attend);
    pthread_mutex_unlock(&fetch->lock);
}

void fetch_leave(subscription_t *subscription)
{
    fetch_t *fetch = subscription->fetch;
    pthread_mutex_lock(&fetch->lock);
    bool matters = fetch->is_calling && list_is_linked(&subscription->link);
    list_remove(&subscription->link);
    if (matters)
        loop_post(fetch->worker->loop, &fetch->attend);
    pthread_mutex_unlock(&fetch->lock);
    loop_cancel(subscription->loop, &subscription->on_progress);
    if (!subscription->leads)
        return;
    fetch->plan.exchange = NULL;
    if (matters && fetch->origin_request.upload) /* which is about to be freed */
        abandon(fetch);
}

void fetch_unsubscribe(subscription_t *subscription)
{
    fetch_t *fetch = subscription->fetch;
    if (!fetch)
        return;
    fetch_leave(subscription);
    subscription->fetch = NULL;
    release(fetch); // NOLINT(clang-analyzer-unix.Malloc): the subscription's reference has kept it alive
}

void fetches_abandon(worker_t *worker, bool all)
{
    list_for_each (link, &worker->fetches) {
        fetch_t *fetch = container_of(link, fetch_t, worker_link);
        if (all || close_if_deserted(fetch))
            abandon(fetch);
    }
}
