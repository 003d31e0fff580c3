/* Request collapsing: the table in which a request finds a fetch of its key that is already under way, on whichever
 * worker. It is split into stripes by the key's hash, each with a lock of its own. */
#pragma once

#include "proxy/cache/busy.h"
#include "proxy/cache/fetch_plan.h"

typedef struct collapse_table collapse_table_t;

collapse_table_t *collapse_table_create(void);
/* Takes NULL. */
void collapse_table_destroy(collapse_table_t *table);

/* Where a key belongs in the table. */
typedef struct {
    struct stripe *stripe;
    uint64_t hash;
} collapse_place_t;

/* A fetch's entry in the table. A zeroed one is not listed. */
typedef struct {
    collapse_place_t place; /* its stripe is NULL unless it is listed; only the fetch's worker reads that */
    const fetch_plan_t *plan;
    busy_t *busy;
    nanos_t overdue_at; /* from then on, nobody joins it until it has a head */
    list_t link;
    /* For a slice (part.h). Set them before the lock is given up. */
    uint64_t run_id;
    bool is_reserved; /* for the reader that knows that id */
} collapse_listing_t;

collapse_place_t collapse_lock(collapse_table_t *table, slice_t key);
void collapse_unlock(collapse_place_t place);

/* These two need the lock. The first returns whether a listed fetch suits the plan, and subscribes to it unless
 * `subscription` is NULL. The arena is for scratch. */
bool collapse_join(collapse_place_t place, const fetch_plan_t *plan, arena_t *arena, subscription_t *subscription);
void collapse_list(collapse_place_t place, collapse_listing_t *listing, const fetch_plan_t *plan, busy_t *busy,
                   nanos_t overdue_at);

/* Under the lock: subscribes to a listed slice, if one will have it. That of the run `run_id` is preferred. */
bool collapse_join_slice(collapse_place_t place, slice_t key, uint64_t run_id, subscription_t *subscription);
/* Without the lock: whether that slice is listed for anybody to join. */
bool collapse_has_slice(collapse_table_t *table, slice_t key);

/* These two are for the fetch's worker, without the lock. The second does nothing to one that is not listed. */
static inline bool collapse_is_listed(const collapse_listing_t *listing)
{
    return listing->place.stripe != NULL;
}

void collapse_unlist(collapse_listing_t *listing);
/* For a listed fetch that has just published its head, or failed. Those who wait for another fetch of the same thing
 * are sent to look again if they may have this response, or if theirs is earlier and overdue. Those on a later one
 * otherwise stay, or they would lose their place each time that a slow origin answered. */
void collapse_recall_waiters(const collapse_listing_t *listing);
