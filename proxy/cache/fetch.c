#include "proxy/cache/fetch.h"

#include "proxy/base/memory.h"
#include "proxy/base/transit.h"
#include "proxy/cache/collapse.h"
#include "proxy/cache/fill.h"
#include "proxy/cache/observe.h"
#include "proxy/cache/pace.h"
#include "proxy/origin/room.h"
#include "proxy/rules/conditional.h"
#include "proxy/rules/forwarded.h"
#include "proxy/rules/tags.h"

enum {
    BLOCK_SIZE = 4096,  /* a fetch and the first space of its arena */
    CALL_MEMORY = 2048, /* about what the call and its connection or stream take, beside their buffers */
    /* Above this many fetches, a worker cancels one when its last client leaves, and does not finish it to fill the
     * cache. So clients that ask and leave cannot pile them up. */
    MAX_FETCHES_WITH_ORPHANS = 512,
};

/* The request to the origin, while it runs. */
typedef struct {
    lease_t *lease;
    exchange_t *leader; /* NULL once it has left */
    http_version_t version;
    request_head_t head;
    origin_request_t request;
    origin_call_t *handle;
    origin_failure_t failure;
    fields_t trailers;
    observation_t *observation;
    task_t review;
    pace_t pace;
    size_t first_room;        /* the leader's, which holds until the head says whether the body is kept */
    upload_t orphaned_upload; /* the leader's, once that has left */
    bool has_published_head;
    list_t worker_link;
} call_t;

typedef struct {
    arena_t arena; /* only the worker allocates from it */
    request_head_t request;
    fetch_plan_t plan;
    busy_t busy;
    collapse_listing_t listing;
    atomic_bool is_kept; /* by `fetch_keep_until_head` */
    fill_t fill;
    call_t call;
    size_t counted_body; /* what the body has in transit */
} fetch_t;

static void count_body(fetch_t *fetch)
{
    transit_remove(fetch->counted_body);
    fetch->counted_body = fetch->fill.body ? body_transient_size(fetch->fill.body) : 0;
    transit_add(fetch->counted_body);
}

static void release(fetch_t *fetch)
{
    if (!busy_release(&fetch->busy))
        return;
    body_release(&fetch->fill.body);
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): in `fetch_unsubscribe`, the subscription has kept it alive. */
    entry_release(fetch->plan.worker->cache->store, &fetch->plan.stale);
    arena_free(&fetch->arena);
    transit_remove(BLOCK_SIZE + fetch->counted_body);
    free(fetch);
}

/* Tells the subscribers all that the worker knows. */
static void publish(fetch_t *fetch, fetch_state_t state)
{
    const fill_t *fill = &fetch->fill;
    bool has_trailers = state == FETCH_WHOLE && fetch->call.trailers.count;
    bool is_joinable = state == FETCH_RUNNING && fill->response.shareable && !fill->miss_reason;
    fetch_progress_t progress = {.response = fill_has_head(fill) ? &fill->response : NULL,
                                 .state = state,
                                 .failure = fetch->call.failure,
                                 .available = fill->received,
                                 .miss_reason = fill->miss_reason,
                                 .trailers = has_trailers ? &fetch->call.trailers : NULL};
    busy_publish(&fetch->busy, &progress, is_joinable);
    if (!fetch->call.has_published_head && collapse_is_listed(&fetch->listing))
        collapse_recall_waiters(&fetch->listing);
    fetch->call.has_published_head = true;
    if (!is_joinable)
        collapse_unlist(&fetch->listing);
}

/* The call is gone. */
static void finish(fetch_t *fetch, fetch_state_t state)
{
    cache_worker_t *worker = fetch->plan.worker;
    call_t *call = &fetch->call;
    count_body(fetch);
    transit_remove(CALL_MEMORY);
    publish(fetch, state);
    busy_end_call(&fetch->busy);
    loop_cancel(worker->loop, &call->review);
    pace_stop(&call->pace);
    if (call->request.upload == &call->orphaned_upload)
        upload_free(&call->orphaned_upload);
    list_remove(&call->worker_link);
    worker->fetch_count--;
    lease_release(&call->lease);
    release(fetch);
}

/* Whether the origin may act on an unsafe request, and has yet to say what that changes. */
static bool awaits_invalidation(const fetch_t *fetch)
{
    const upload_t *upload = fetch->call.request.upload;
    return !method_is_safe(fetch->request.method) && !fill_has_head(&fetch->fill) && (!upload || upload->ended);
}

static void abandon(fetch_t *fetch)
{
    if (awaits_invalidation(fetch) && origin_call_was_sent(fetch->call.handle))
        fill_assume_changed(&fetch->fill);
    origin_call_cancel(fetch->call.handle);
    finish(fetch, FETCH_ABANDONED);
}

static bool is_worth_finishing_unread(const fetch_t *fetch)
{
    if (!fetch->plan.is_refresh && origin_call_is_queued(fetch->call.handle))
        return false;
    if (fetch->is_kept && !fill_has_head(&fetch->fill))
        return true;
    if (!fetch->plan.is_refresh && !fetch->is_kept && fetch->plan.worker->fetch_count > MAX_FETCHES_WITH_ORPHANS)
        return false;
    return awaits_invalidation(fetch) || (!fetch->fill.miss_reason && !fetch->call.request.upload &&
                                          (fill_has_head(&fetch->fill) || collapse_is_listed(&fetch->listing)));
}

/* Ends a fetch that is of no more use, and paces one that is passing. May free the fetch. */
static void review(fetch_t *fetch)
{
    readers_t readers = busy_readers(&fetch->busy);
    if (readers.count == 0 && !is_worth_finishing_unread(fetch) && busy_close_if_unread(&fetch->busy)) {
        abandon(fetch);
    } else if (fetch->fill.miss_reason && fetch->fill.body) {
        origin_call_set_room(fetch->call.handle, pace_update(&fetch->call.pace, readers));
        count_body(fetch);
    }
}

static void on_review(task_t *task)
{
    review(container_of(task, fetch_t, call.review));
}

static void on_interim(void *context, const response_head_t *head)
{
    const fetch_t *fetch = context;
    if (!fetch->call.leader)
        return;
    response_head_t shown = *head;
    arena_t arena = {0};
    shown.fields = fields_share(&head->fields, &arena, 0);
    rules_remove_hidden(&shown.fields);
    exchange_inform(fetch->call.leader, &shown);
    arena_free(&arena);
}

static void call_origin(fetch_t *fetch);

static void on_head(void *context, const response_head_t *head, uint64_t length)
{
    fetch_t *fetch = context;
    if (fill_rejects_304(&fetch->fill, head)) {
        origin_call_cancel(fetch->call.handle);
        call_origin(fetch);
        return;
    }
    if (!fill_begin(&fetch->fill, head, length)) {
        abandon(fetch);
        return;
    }
    fetch->call.observation = observe_head(&fetch->fill);
    /* A response that is whole already is published by `on_end`, once it has been stored. */
    if (fetch->fill.response.revalidated || length == 0 || head->status == 204)
        return;
    count_body(fetch);
    publish(fetch, FETCH_RUNNING);
    if (fetch->fill.miss_reason)
        loop_defer(fetch->plan.worker->loop, &fetch->call.review);
    else
        origin_call_set_room(fetch->call.handle, SIZE_MAX);
}

static void on_data(void *context, slice_t bytes)
{
    fetch_t *fetch = context;
    fill_t *fill = &fetch->fill;
    if (bytes.size == 0) { /* a tunnel's direction from the origin has ended */
        publish(fetch, FETCH_WHOLE);
        return;
    }
    if (!fill_append(fill, bytes)) {
        abandon(fetch);
        return;
    }
    observe_body(fetch->call.observation, bytes);
    count_body(fetch);
    if (fill->received == fill->response.length)
        return;
    publish(fetch, FETCH_RUNNING);
    if (fill->miss_reason)
        review(fetch);
}

static void on_end(void *context, const fields_t *trailers)
{
    fetch_t *fetch = context;
    if (trailers && trailers->count)
        fetch->call.trailers = fields_copy(trailers, &fetch->arena);
    fill_commit(&fetch->fill);
    observe_end(fetch->call.observation);
    finish(fetch, FETCH_WHOLE);
}

static void on_failure(void *context, origin_failure_t failure)
{
    fetch_t *fetch = context;
    stats_count(fetch->plan.worker->stats, COUNTER_FETCH_FAILURES);
    if (awaits_invalidation(fetch) && origin_call_was_sent(fetch->call.handle))
        fill_assume_changed(&fetch->fill);
    fill_fail(&fetch->fill);
    fetch->call.failure = failure;
    finish(fetch, FETCH_FAILED);
}

static request_head_t request_to_fetch(const fetch_plan_t *plan, arena_t *arena)
{
    request_head_t request = *plan->request;
    if (plan->whole) {
        request.method = METHOD_GET;
        request.method_name = SLICE("GET");
    }
    if (!plan->bypass)
        request.target = plan->key.target;
    return request_head_copy(&request, arena);
}

/* The fetch has its leader, but is not running yet. */
static fetch_t *create(const fetch_plan_t *plan, subscription_t *subscription, bool is_joinable)
{
    exchange_t *leader = subscription->exchange;
    fetch_t *fetch = memory_alloc(BLOCK_SIZE);
    arena_t *arena = &fetch->arena;
    arena_init(arena, fetch + 1, BLOCK_SIZE - sizeof *fetch);
    fetch->request = request_to_fetch(plan, arena);
    fetch->plan = fetch_plan_copy(plan, &fetch->request, arena);
    if (plan->stale)
        entry_retain(plan->stale);
    fetch->is_kept = false;
    fetch->listing = (collapse_listing_t){0};
    fetch->counted_body = 0;
    transit_add(BLOCK_SIZE + CALL_MEMORY);
    fetch->call = (call_t){
        .lease = lease_retain(leader->lease), .leader = leader, .review.run = on_review, .version = leader->version};
    busy_init(&fetch->busy, plan->worker->loop, &fetch->call.review, is_joinable);
    busy_subscribe(&fetch->busy, subscription, true);
    return fetch;
}

static void prepare_head(fetch_t *fetch)
{
    enum { ADDED_FIELDS = 4 };
    const fetch_plan_t *plan = &fetch->plan;
    const fill_t *fill = &fetch->fill;
    arena_t *arena = &fetch->arena;
    request_head_t *head = &fetch->call.head;
    *head = fetch->request;
    head->fields = fields_share(&fetch->request.fields, arena, ADDED_FIELDS);
    head->target = fetch_plan_origin_target(plan);
    if (plan->route->origin_host)
        head->host = slice_of(plan->route->origin_host);
    if (plan->whole)
        rules_remove_conditions(&head->fields);
    if (fill->validates)
        rules_add_validators(&head->fields, &fill->stale.head, arena);
    if (fill->validates && fill->stale.freshness.flags & FRESHNESS_TAG_ONLY)
        fields_remove(&head->fields, FIELD_IF_MODIFIED_SINCE);

    rules_add_proxy_fields(&head->fields, &plan->route->request_headers, http_version_text(fetch->call.version),
                           slice_of(plan->worker->cache->pseudonym), arena);
}

static void call_origin(fetch_t *fetch)
{
    static const origin_callbacks_t callbacks = {on_interim, on_head, on_data, on_end, on_failure};
    prepare_head(fetch);
    stats_count(fetch->plan.worker->stats, COUNTER_FETCHES);
    fetch->call.handle = origin_call_start(fetch->plan.origins, &fetch->call.request, &callbacks, fetch);
    origin_call_set_room(fetch->call.handle, pace_first_room(&fetch->call.pace, fetch->call.first_room));
}

/* A fetch that takes over a response under way (resume.c) is no new request, and to refuse it would cut that one. */
static bool must_be_shed(const call_t *call)
{
    return !call->leader->responded && transit_used() > call->lease->conf->limits.transit_memory;
}

static void start(fetch_t *fetch, subscription_t *subscription)
{
    const fetch_plan_t *plan = &fetch->plan;
    call_t *call = &fetch->call;
    fill_init(&fetch->fill, plan, call->lease->conf, &fetch->busy, &fetch->arena);
    pace_init(&call->pace, &fetch->fill);
    call->request = (origin_request_t){.origin = plan->route->origin,
                                       .head = &call->head,
                                       .upload = plan->bypass ? call->leader->upload : NULL,
                                       .accepts_trailers = plan->accepts_trailers,
                                       .client_id = plan->client_id,
                                       .is_background = plan->is_refresh,
                                       .was_answered_before = plan->stale != NULL,
                                       .upgrade = call->leader->upgrade,
                                       .timeouts = &plan->route->timeouts};
    list_append(&plan->worker->fetches, &call->worker_link);
    plan->worker->fetch_count++;
    if (must_be_shed(call)) {
        call->failure = ORIGIN_NO_MEMORY;
        finish(fetch, FETCH_FAILED);
        return;
    }
    call->first_room = exchange_room(call->leader);
    subscription_advance(subscription, 0, call->first_room);
    call_origin(fetch);
}

void fetch_alone(const fetch_plan_t *plan, subscription_t *subscription)
{
    start(create(plan, subscription, false), subscription);
}

bool fetch_collapsed(const fetch_plan_t *plan, const entry_t *seen, subscription_t *subscription)
{
    fetch_t *fetch = NULL;
    collapse_place_t place = collapse_lock(plan->worker->cache->fetches, plan->key.bytes);
    bool has_joined =
        collapse_join(place, plan, &subscription->exchange->arena, subscription->wants_body ? subscription : NULL);
    /* A fetch stores its response before it leaves the table, so one that has just ended shows in the store. */
    if (!has_joined && store_find(cache_store(plan->worker), plan->key.bytes) == seen) {
        fetch = create(plan, subscription, true);
        collapse_list(place, &fetch->listing, &fetch->plan, &fetch->busy,
                      loop_now(plan->worker->loop) + exchange_conf(subscription->exchange)->timeouts.collapse);
    }
    collapse_unlock(place);
    if (fetch)
        start(fetch, subscription);
    return has_joined || fetch;
}

bool fetch_is_under_way(const fetch_plan_t *plan, arena_t *arena)
{
    collapse_place_t place = collapse_lock(plan->worker->cache->fetches, plan->key.bytes);
    bool is_found = collapse_join(place, plan, arena, NULL);
    collapse_unlock(place);
    return is_found;
}

static void adopt_upload(fetch_t *fetch)
{
    call_t *call = &fetch->call;
    upload_move(&call->orphaned_upload, call->request.upload, &fetch->arena);
    call->request.upload = &call->orphaned_upload;
    origin_call_move_upload(call->handle, &call->orphaned_upload);
}

static fetch_t *fetch_of(const subscription_t *subscription)
{
    return container_of(subscription->busy, fetch_t, busy);
}

const request_head_t *fetch_request(const subscription_t *subscription)
{
    return &fetch_of(subscription)->request;
}

nanos_t fetch_overdue_at(const subscription_t *subscription)
{
    return fetch_of(subscription)->listing.overdue_at;
}

bool fetch_is_queued(subscription_t *subscription)
{
    return subscription->leads && subscription_observe(subscription).state == FETCH_RUNNING &&
           origin_call_is_queued(fetch_of(subscription)->call.handle);
}

void fetch_keep_until_head(const subscription_t *subscription)
{
    fetch_of(subscription)->is_kept = true;
}

void fetch_leave(subscription_t *subscription)
{
    fetch_t *fetch = fetch_of(subscription);
    bool was_running = busy_remove(&fetch->busy, subscription);
    if (!subscription->leads)
        return;
    fetch->call.leader = NULL;
    if (!was_running || !fetch->call.request.upload)
        return;
    /* The upload is about to be freed. A gRPC server must hear at once that its call was cancelled. */
    if (awaits_invalidation(fetch) && !fields_say_grpc(&fetch->request.fields))
        adopt_upload(fetch);
    else
        abandon(fetch);
}

void fetch_unsubscribe(subscription_t *subscription)
{
    if (!subscription->busy)
        return;
    fetch_t *fetch = fetch_of(subscription);
    fetch_leave(subscription);
    subscription->busy = NULL;
    release(fetch);
}

void fetches_abandon(cache_worker_t *worker, bool all)
{
    list_for_each (link, &worker->fetches) {
        fetch_t *fetch = container_of(link, fetch_t, call.worker_link);
        if (all || busy_close_if_unread(&fetch->busy))
            abandon(fetch);
    }
}
