#include "proxy/cache/find_cause.h"

#include "proxy/cache/hit_for_miss.h"

/* A purge hides an entry at once, but the store makes its record only when it sweeps the entry away. */
static bool is_hidden_by_purge(const fetch_plan_t *plan)
{
    store_thread_t *store = cache_store(plan->worker);
    return store_holds(store, plan->key.bytes) && !store_find(store, plan->key.bytes);
}

static miss_cause_t cause_of_absence(const fetch_plan_t *plan)
{
    if (is_hidden_by_purge(plan))
        return CAUSE_PURGED;
    switch (hit_for_miss_last(plan->worker->cache->store, plan->key.bytes).reason) {
    case MISS_EXPIRED:
        return CAUSE_EXPIRED;
    case MISS_EVICTED:
    case MISS_ADMISSION:
    case MISS_NO_ROOM:
        return CAUSE_EVICTED;
    case MISS_PURGED:
        return CAUSE_PURGED;
    default:
        return CAUSE_NEW;
    }
}

miss_cause_t find_cause(const fetch_plan_t *plan, const found_t *found, forward_t forward)
{
    switch (forward) {
    case FORWARD_STALE:
        return entry_is_soft_purged(found->entry) ? CAUSE_PURGED : CAUSE_EXPIRED;
    case FORWARD_REQUEST:
        return CAUSE_REQUEST;
    case FORWARD_VARY_MISS:
        return CAUSE_VARY_MISS;
    default:
        return cause_of_absence(plan);
    }
}
