/* What an origin's response does to the cache: it is judged, kept as it arrives and stored, or it refreshes, supersedes
 * or invalidates what is there. */
#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/cache/fetch_state.h"
#include "proxy/cache/hit_for_miss.h"
#include "proxy/purge/order.h"
#include "proxy/rules/conditional.h"
#include "proxy/rules/date.h"
#include "proxy/rules/storability.h"
#include "proxy/rules/tags.h"
#include "proxy/rules/vary.h"

enum {
    /* A body known to be this small holds no more than a pipe does, so it is charged only when it is stored. */
    SMALL_BODY_SIZE = 16 * 1024,
    MAX_COUNTED_WAITERS = 15, /* the sketch counts no higher */
};

static const conf_cache_t *cache_conf(const fetch_t *fetch)
{
    return &fetch->lease->settings->conf->cache;
}

void fill_refuse(fetch_t *fetch, miss_reason_t miss_reason)
{
    if (fetch->miss_reason)
        return;
    fetch->miss_reason = fetch->plan.bypass ? fetch->plan.bypass : miss_reason;
    if (fetch->body)
        body_spill(fetch->body);
    if (fetch->plan.bypass)
        return;
    /* The origin has replaced the stale response with one that is not for the cache, so that must not stand in again.
     */
    if (fetch->plan.stale && miss_reason_holds_for_others(miss_reason))
        store_remove(worker_store(fetch->worker), fetch->plan.stale);
    bool is_error = rules_status_is_error(fetch->response.origin_status);
    marker_write(fetch->store, fetch->plan.key.bytes, is_error ? MISS_ORIGIN_ERROR : miss_reason,
                 loop_now(fetch->worker->loop));
}

static bool has_one_valid_date(const fields_t *fields, worker_t *worker, nanos_t wall)
{
    /* It is nearly always the present second, which needs no parsing. */
    if (fields_count(fields, FIELD_DATE) == 1 && slice_equal(fields_value(fields, FIELD_DATE), worker_date(worker)))
        return true;
    int64_t date;
    return date_of_field(fields, FIELD_DATE, wall, &date);
}

static response_head_t copy_with_one_date(fetch_t *fetch, const response_head_t *head, nanos_t wall)
{
    arena_t *arena = &fetch->arena;
    response_head_t copy = {head->status, arena_copy(arena, head->reason), fields_copy(&head->fields, arena)};
    if (!has_one_valid_date(&copy.fields, fetch->worker, wall)) {
        fields_remove(&copy.fields, FIELD_DATE);
        fields_add(&copy.fields, arena, FIELD_DATE, arena_copy(arena, worker_date(fetch->worker)));
    }
    return copy;
}

static bool stale_outranks_error(const fetch_t *fetch, nanos_t now)
{
    if (!fetch->plan.stale || !rules_status_is_error(fetch->response.origin_status))
        return false;
    return fetch->plan.in_background ||
           stored_allows_stale_if_error(&fetch->stale, fetch->plan.stale, now, &fetch->request, fetch->plan.authorised);
}

static bool is_purged(const fetch_t *fetch, slice_t tags)
{
    return store_purged_since(worker_store(fetch->worker), fetch->plan.ticket, fetch->plan.key.bytes, &tags);
}

/* The reasons that do not depend on what the response's fields say. */
static miss_reason_t miss_reason_by_circumstance(const fetch_t *fetch, nanos_t now)
{
    bool may_store_post = fetch->plan.bypass == MISS_METHOD && fetch->request.method == METHOD_POST;
    if (fetch->plan.bypass && !may_store_post)
        return fetch->plan.bypass;
    if (fetch->request.method == METHOD_HEAD && !fetch->response.revalidated)
        return MISS_HEAD_MISS;
    /* The purge was of the body that the origin has confirmed, whatever tags the 304 gives it. */
    if (fetch->response.revalidated && is_purged(fetch, entry_tags(fetch->plan.stale)))
        return MISS_PURGED;
    return stale_outranks_error(fetch, now) ? MISS_ORIGIN_ERROR : MISS_NONE;
}

static miss_reason_t judge(fetch_t *fetch, nanos_t now, nanos_t wall)
{
    fetched_t *response = &fetch->response;
    miss_reason_t miss_reason = miss_reason_by_circumstance(fetch, now);
    if (miss_reason)
        return miss_reason;
    exchange_facts_t facts = {
        &fetch->request, &response->stored.head, fetch->route, fetch->plan.authorised, wall, now - fetch->started_at};
    storability_t storability = rules_storability(&facts, &fetch->arena);
    response->born = now - storability.initial_age;
    response->born_for_sharing = now - storability.stated_age;
    if (storability.miss_reason)
        return storability.miss_reason;
    if (response->length != LENGTH_UNKNOWN && response->length > cache_conf(fetch)->max_object_size)
        return MISS_TOO_LARGE;
    response->stored.freshness = storability.freshness;
    response->variant = rules_variant(&response->stored.head, &fetch->request, &fetch->arena);
    response->tags = rules_tags(&fetch->request, &response->stored.head, &fetch->arena);
    response->shareable = true;
    return is_purged(fetch, response->tags) ? MISS_PURGED : MISS_NONE;
}

/* Each waiter is a request that the policy has not heard of, and so one more chance to be admitted. */
static void keep(fetch_t *fetch, uint64_t size)
{
    store_thread_t *store = worker_store(fetch->worker);
    body_keep_t result = body_keep(fetch->body, store, fetch->plan.key.bytes, fetch->response.variant, size);
    size_t requests = result == BODY_NOT_ADMITTED ? MIN(fetch_count_subscribers(fetch), MAX_COUNTED_WAITERS) : 0;
    for (; result == BODY_NOT_ADMITTED && requests > 1; requests--)
        result = body_keep(fetch->body, store, fetch->plan.key.bytes, fetch->response.variant, size);
    if (result != BODY_KEPT)
        fill_refuse(fetch, result == BODY_NO_ROOM ? MISS_NO_ROOM : MISS_ADMISSION);
}

static bool take_body(fetch_t *fetch, uint64_t length)
{
    fetched_t *response = &fetch->response;
    if (response->revalidated) {
        response->stored.head = rules_merge_304(&fetch->stale.head, &response->stored.head, &fetch->arena);
        response->length = fetch->received = entry_body_size(fetch->plan.stale);
        response->body = entry_read(fetch->plan.stale);
        return true;
    }
    response->length = response->origin_status == 204 ? 0 : length;
    fetch->body = body_create(fetch->store, fetch->request.method == METHOD_HEAD ? 0 : response->length);
    response->body = body_read(fetch->body);
    return fetch->body != NULL;
}

bool fill_begin(fetch_t *fetch, const response_head_t *head, uint64_t length)
{
    nanos_t now = loop_now(fetch->worker->loop), wall = clock_wall();
    fetched_t *response = &fetch->response;
    *response = (fetched_t){.stored = {.rules_id = fetch->rules_id, .head = copy_with_one_date(fetch, head, wall)},
                            .origin_status = head->status,
                            .revalidated = fetch->validates && head->status == 304,
                            .born = now,
                            .ticket = fetch->plan.ticket};
    if (!take_body(fetch, length))
        return false;
    miss_reason_t miss_reason = judge(fetch, now, wall);
    if (!method_is_safe(fetch->request.method)) {
        response->invalidation =
            purge_invalidate(fetch->worker, fetch->lease->settings->conf, &fetch->request, head, &fetch->arena);
        /* Its own invalidation must not keep a POST's response out of the cache. */
        response->ticket = store_ticket(fetch->store);
    }
    if (miss_reason)
        fill_refuse(fetch, miss_reason);
    else if (fetch->body && response->length != LENGTH_UNKNOWN && response->length > SMALL_BODY_SIZE)
        keep(fetch, response->length);
    /* Readers of a pipe go at the slowest one's pace, so they are better off with a fetch each. */
    response->shareable &= !fetch->miss_reason;
    return true;
}

void fill_grow(fetch_t *fetch, uint64_t size)
{
    if (fetch->miss_reason || fetch->response.length != LENGTH_UNKNOWN)
        return;
    if (size > cache_conf(fetch)->max_object_size)
        fill_refuse(fetch, MISS_TOO_LARGE);
    else
        keep(fetch, size);
}

static slice_t pack_head(fetch_t *fetch)
{
    stored_t stored = fetch->response.stored;
    if (fetch->route->set_cookie == CONF_SET_COOKIE_STRIP && fields_has(&stored.head.fields, FIELD_SET_COOKIE)) {
        stored.head.fields = fields_share(&stored.head.fields, &fetch->arena, 0);
        fields_remove(&stored.head.fields, FIELD_SET_COOKIE);
    }
    return stored_pack(&stored, &fetch->arena);
}

/* Whether a fetch that began later has stored its response already. */
static bool is_overtaken(const fetch_t *fetch)
{
    const entry_t *entry = store_find(worker_store(fetch->worker), fetch->plan.key.bytes);
    while (entry && !slice_equal(entry_variant(entry), fetch->response.variant))
        entry = entry_next_variant(entry);
    return entry && entry_born(entry) > fetch->started_at;
}

void fill_commit(fetch_t *fetch)
{
    static const miss_reason_t miss_reasons[] = {
        [STORE_PURGED] = MISS_PURGED, [STORE_NO_ROOM] = MISS_NO_ROOM, [STORE_NOT_ADMITTED] = MISS_ADMISSION};
    if (fetch->miss_reason || is_overtaken(fetch))
        return;
    const fetched_t *response = &fetch->response;
    store_thread_t *store = worker_store(fetch->worker);
    entry_draft_t draft = {.key = fetch->plan.key.bytes,
                           .variant = response->variant,
                           .head = pack_head(fetch),
                           .tags = response->tags,
                           .born = response->born,
                           .deadline = response->born +
                                       rules_useful_until(&response->stored.freshness, cache_conf(fetch)->keep),
                           .ticket = response->ticket,
                           .body = response->body,
                           .body_size = fetch->received};
    store_result_t result = store_put(store, &draft, loop_now(fetch->worker->loop));
    if (result != STORE_STORED)
        fill_refuse(fetch, miss_reasons[result]);
    else if (fetch->plan.stale && !slice_equal(entry_variant(fetch->plan.stale), response->variant))
        store_remove(store, fetch->plan.stale);
}
