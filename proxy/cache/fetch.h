/* One request to an origin, and its response for whoever subscribes to it.
 *
 * A fetch runs on the worker that started it, and outlives the client that caused it if others want the response or it
 * is being stored. Subscribers may be on any worker. The fetch publishes its progress under its lock and posts their
 * tasks; they read the body with no lock, up to what was published. A body that is not being kept is a pipe: it is
 * freed behind the slowest subscriber, and the origin is held back to that one's pace. */
#pragma once

#include "proxy/cache/stored.h"
#include "proxy/exchange/exchange.h"
#include "proxy/purge/purger.h"
#include "proxy/rules/key.h"

typedef struct fetch fetch_t;
typedef struct fetch_table fetch_table_t;

/* What to fetch. The fetch copies or retains all of it but the exchange's upload. */
typedef struct {
    exchange_t *exchange; /* whose request it is */
    cache_key_t key;
    bool authorised, accepts_trailers;
    miss_reason_t bypass; /* if the cache is bypassed, why */
    bool whole;           /* GET the whole response, whatever the request's method, conditions and range */
    bool in_background;   /* nobody waits for it, so an error from the origin replaces nothing */
    entry_t *stale;       /* to validate or replace, or NULL */
    /* Taken before `stale` was found, so that no purge falls between the two. */
    store_ticket_t ticket;
    /* Before a response's head says what it varies on, requests share a fetch only if they have the same group: the
     * variant that they would have under the Vary last seen for the key. */
    slice_t group;
} fetch_plan_t;

/* Does not change once it is published. */
typedef struct {
    stored_t stored; /* if revalidated, the stale head as the 304 updated it; freshness only if `shareable` */
    uint64_t length; /* or LENGTH_UNKNOWN */
    body_reader_t body;
    unsigned origin_status;
    bool revalidated;
    bool shareable; /* other requests may have it, if they pass the checks that a stored response would need */
    slice_t variant, tags;
    nanos_t born;
    /* What its age counts from for requests that would share it. This leaves out the origin's delay and the error of
     * its clock: a fetch of their own would have those too, and bring nothing fresher. */
    nanos_t born_for_sharing;
    store_ticket_t ticket;
    purge_serial_t invalidation; /* to wait for before the response is passed on, or 0 */
} fetched_t;

typedef enum {
    FETCH_RUNNING,
    FETCH_WHOLE,
    FETCH_FAILED,
    FETCH_ABANDONED, /* through no fault of the origin */
} fetch_stage_t;

typedef struct {
    const fetched_t *response; /* NULL until the head has come */
    fetch_stage_t stage;
    origin_failure_t failure;
    uint64_t available;        /* of the body */
    miss_reason_t miss_reason; /* why it is not being stored, or MISS_NONE */
    const fields_t *trailers;
    bool dropped; /* this subscriber held the others back for too long, and must leave */
} fetch_progress_t;

/* Set `loop` and `on_progress.run`, and zero the rest. */
typedef struct {
    loop_t *loop;
    task_t on_progress;
    fetch_t *fetch;
    bool leads; /* the fetch was started for this subscriber's request */
    /* Under the fetch's lock. */
    list_t link;
    uint64_t offset;
    bool dropped;
} subscription_t;

/* Starts a fetch that no other request can join. */
void fetch_alone(const fetch_plan_t *plan, subscription_t *subscription);
/* Joins a fetch of that key on any worker, or else starts one that others may join. `subscription` is NULL for a plan
 * in the background. Does nothing, and returns false, if the key's newest entry is no longer `seen`: look again. */
bool fetch_together(const fetch_plan_t *plan, const entry_t *seen, subscription_t *subscription);

fetch_progress_t fetch_observe(subscription_t *subscription);
/* Says that the subscriber needs no byte before `offset`. */
void fetch_advance(subscription_t *subscription, uint64_t offset);
/* Stops following the body. The response's head stays readable. */
void fetch_leave(subscription_t *subscription);
/* Leaves, and lets go of the fetch. Does nothing if there is none. The subscription can then be used again. */
void fetch_unsubscribe(subscription_t *subscription);

/* Ends the worker's fetches that have no subscriber, or all of them. */
void fetches_abandon(worker_t *worker, bool all);

fetch_table_t *fetch_table_create(void);
void fetch_table_destroy(fetch_table_t *table);
