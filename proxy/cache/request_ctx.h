/* One request's way through the cache, for the files that lead it: flow.c (the route), lookup.c (the cache), follow.c
 * (a fetch) and answer.c (the response). It lives in its exchange's arena. */
#pragma once

#include "proxy/cache/fetch.h"
#include "proxy/rules/cache_status.h"

/* A request that has been sent back to the cache this often stops waiting for others. */
enum { MAX_ATTEMPTS = 4 };

typedef struct {
    fetch_plan_t plan;
    cache_status_t status;

    /* While it is served from an entry. */
    entry_t *entry;
    list_t borrow_link; /* in the worker's `borrowers` until the entry is retained */

    /* While it follows a fetch. */
    subscription_t subscription;
    purge_wait_t invalidation;
    uint64_t first, end; /* of the bytes to send; `end` may be LENGTH_UNKNOWN */
    unsigned attempts;
    bool goes_alone;    /* it has waited for a response that it could not have */
    bool is_waiting;    /* counted in the worker's `waiting` */
    bool must_validate; /* a stale response was found that may never stand in */
    bool range_repeats; /* another range of this key was asked for lately */
} visit_t;

/* lookup.c */

/* Answers from the cache, or has the visit follow a fetch. */
void lookup_run(visit_t *visit);
/* Answers with a stale response if there is one that may stand in for an error. */
bool lookup_serve_stale_if_error(visit_t *visit);
/* Fetches the whole response for the cache's sake, unless that is under way. */
void lookup_fill_in_background(visit_t *visit);

/* follow.c */

/* Starts a fetch of the visit's plan. */
void follow_alone(visit_t *visit);
/* As `fetch_together`. */
bool follow_together(visit_t *visit, const entry_t *seen);
void follow_stop(visit_t *visit);

/* answer.c */

typedef struct {
    response_head_t head; /* its list of fields becomes the exchange's, and is changed */
    uint64_t length;      /* of the whole body, or LENGTH_UNKNOWN */
    bool has_age;         /* false to pass on the origin's own Age */
    nanos_t age;
    bool weighs_conditions, weighs_range; /* whether crema, and not the origin, answers these parts of the request */
    outcome_t outcome;
} answer_t;

/* Responds with the head that the client should see, and sets the visit's `first` and `end`. The caller then gives the
 * exchange its content, if `first` is short of `end`. */
void answer_send(visit_t *visit, const answer_t *answer);
void answer_error(visit_t *visit, unsigned status, const char *sentence);
