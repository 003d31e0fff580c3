/* The inside of a fetch, for the files that run one: fetch.c (the call and the subscribers), fill.c (the cache) and
 * collapse.c (the table in which fetches are found). A stripe's lock is taken before a fetch's, never after. */
#pragma once

#include "proxy/cache/fetch.h"

struct fetch {
    atomic_size_t references; /* each subscription's, and one while the call runs */
    store_t *store;
    arena_t arena; /* only the worker allocates from it */

    /* Fixed before anyone else can see the fetch. */
    worker_t *worker;
    fetch_plan_t plan; /* its `exchange` is NULL unless that is subscribed, and is only for the worker */
    request_head_t request;
    uint32_t rules_id;
    uint64_t hash;

    /* The worker's alone. */
    lease_t *lease;
    const conf_route_t *route;
    request_head_t outgoing;
    origin_request_t origin_request;
    origin_call_t *call;
    list_t worker_link;
    nanos_t started_at;
    stored_t stale;
    bool validates;
    fetched_t response;
    body_t *body;
    uint64_t received;
    fields_t trailers;
    miss_reason_t miss_reason;
    bool is_listed;
    task_t attend;
    loop_timer_t starvation;

    /* Under the stripe's lock. */
    list_t table_link;

    pthread_mutex_t lock; /* guards the rest, which only the worker changes, but for `subscribers` */
    fetch_progress_t progress;
    list_t subscribers;
    bool is_joinable, is_calling;
};

/* fetch.c */

/* The fetch is not running yet, and has the reference that its call will hold. */
fetch_t *fetch_create(const fetch_plan_t *plan);
void fetch_start(fetch_t *fetch);
/* Under the fetch's lock, unless nobody else can see it yet. */
void fetch_subscribe(fetch_t *fetch, subscription_t *subscription, bool leads);
size_t fetch_count_subscribers(fetch_t *fetch);

/* fill.c. Each sets `miss_reason` if the response is not going to be stored. */

/* Fills in `response`, makes `body`, and carries out what the head means for the cache. Fails if out of memory. */
bool fill_begin(fetch_t *fetch, const response_head_t *head, uint64_t length);
/* Makes room for the body to grow to `size` bytes. */
void fill_grow(fetch_t *fetch, uint64_t size);
/* Stores the response, whose body is whole, unless a newer one has been stored meanwhile. */
void fill_commit(fetch_t *fetch);
void fill_refuse(fetch_t *fetch, miss_reason_t miss_reason);

/* collapse.c */

/* Takes the fetch out of the table, if it is there. */
void collapse_unlist(fetch_t *fetch);
