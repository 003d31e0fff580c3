/* One request to an origin, and its response for whoever subscribes to it.
 *
 * A fetch runs on the worker that started it, and only that worker moves it from state to state. Its subscribers are
 * requests on any worker: the leader, for which it was started, and those that were collapsed onto it.
 *
 *     WAITING FOR THE HEAD -- may be stored --> FILLING ---- last byte, then stored ----> FETCH_WHOLE
 *               |                                  |                                          ^
 *               |                                  | too large, or no room                    |
 *               |                                  v                                          |
 *               '------- may not be stored -----> PASSING ---------- last byte ---------------'
 *
 *     From any of the three:  the origin fails or times out ---------------------------> FETCH_FAILED
 *                             nobody reads it and it will not be stored, its upload's
 *                             client has left, or the worker stops --------------------> FETCH_ABANDONED
 *
 * The first three are all FETCH_RUNNING. FILLING has a `response`, and PASSING a `miss_reason` as well.
 *
 *   - While it waits for the head, a request for the same key joins it if it is likely to want the same variant
 *     (collapse.c). When the head comes, each subscriber decides whether it may have that response, and otherwise
 *     looks in the cache again (wait.c). After `timeouts.collapse` one starts a new fetch, and the rest take
 *     whichever answers first.
 *   - While it fills, the whole body is kept, so requests may still join, each reads at its own pace, and the fetch
 *     goes on if they all leave. The response is stored before its last byte is published, so a client that asks again
 *     finds it (fill.c).
 *   - While it passes, nobody can join. The body is transient: it is freed behind the slowest reader, and no more is
 *     read than that one has room for. A reader that keeps the others waiting moves to a fetch of its own (pace.h).
 *   - If the head begins a sliced object, it is stored and published as whole at once, and the body goes to a run. A
 *     fetch for slices that are missing has a run from the start, and no subscribers of its own (run.h).
 *   - A response that displaces one on disk is neither published nor stored until that is durably gone (disk_fill.h).
 *   - It fails as it starts, and the origin is not asked, if `limits.transit_memory` is used up.
 *   - An unsafe request is seen through to its head even if its client leaves, since that says what to invalidate.
 *   - If it fails before the head, subscribers get a stale response if stale-if-error allows, or else 502 or 504. If
 *     it is abandoned then, they look in the cache again. After the head, either cuts their body.
 *
 * Each part has one owner. The plan never changes, so any thread may read it (fetch_plan.h). The busy object is what
 * threads share, under its lock (busy.h). The fill (fill.h) and the call to the origin are the worker's alone. */
#pragma once

#include "proxy/cache/collapse.h"

typedef struct fetch fetch_t;
struct run_order;

/* These two copy or retain all of the plan, and borrow only the upload of the subscription's exchange. */

/* Starts a fetch that no other request can join. */
void fetch_alone(const fetch_plan_t *plan, subscription_t *subscription);
/* Joins a fetch of that key on any worker, or else starts one that others may join. A subscription that wants no body
 * is left unused if there is one to join. Does nothing, and returns false, if the key's newest entry is no longer
 * `seen`: look again. */
bool fetch_collapsed(const fetch_plan_t *plan, const entry_t *seen, subscription_t *subscription);

/* A fetch for slices of the object whose head the plan has found. Call the first under the lock of the first slice's
 * place, which the subscription then leads, and the second after that. The fetch lasts while that slice is running. */
fetch_t *fetch_order_run(const fetch_plan_t *plan, exchange_t *client, const struct run_order *order,
                         collapse_place_t place, subscription_t *subscription);
void fetch_start_run(fetch_t *fetch, size_t room);
bool fetch_run_is_queued(const fetch_t *fetch);

/* Whether there is a fetch that the plan could join. The arena is for scratch. */
bool fetch_is_under_way(const fetch_plan_t *plan, arena_t *arena);

/* The leader's request, and when a fetch that may be joined has been without a head for `timeouts.collapse`. */
const request_head_t *fetch_request(const subscription_t *subscription);
nanos_t fetch_overdue_at(const subscription_t *subscription);

/* Whether the subscriber leads a fetch that has yet to be admitted to its origin. */
bool fetch_is_queued(subscription_t *subscription);
/* Has the fetch go on to its head even with no reader, unless it is still queued; and then on, if it will be stored. */
void fetch_keep_until_head(const subscription_t *subscription);

/* Stops reading the body. The response's head stays readable. */
void fetch_leave(subscription_t *subscription);
/* Leaves, and lets go of the fetch. Does nothing if there is none. The subscription can then be used again. */
void fetch_unsubscribe(subscription_t *subscription);

/* Ends the worker's fetches that have no reader, or all of them. */
void fetches_abandon(cache_worker_t *worker, bool all);
