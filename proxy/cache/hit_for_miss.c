#include "proxy/cache/hit_for_miss.h"

#define HIT_FOR_MISS_LIFETIME MINUTE

void hit_for_miss_record(store_t *store, slice_t key, miss_reason_t reason, nanos_t now)
{
    if (miss_reason_holds_for_others(reason))
        store_supersede(store, key);
    /* A reason that one request caused, such as its Authorization, does not replace one that holds for all. */
    if (miss_reason_holds_for_others(reason) || !miss_reason_holds_for_others(hit_for_miss_reason(store, key, now)))
        store_set_miss_reason(store, key, (uint8_t)(STORE_MISS_CALLER + reason), now);
}

last_miss_t hit_for_miss_last(const store_t *store, slice_t key)
{
    static const miss_reason_t of_store[STORE_MISS_CALLER] = {
        [STORE_MISS_NONE] = MISS_NEVER_SEEN,        [STORE_MISS_EVICTED] = MISS_EVICTED,
        [STORE_MISS_NOT_ADMITTED] = MISS_ADMISSION, [STORE_MISS_EXPIRED] = MISS_EXPIRED,
        [STORE_MISS_PURGED] = MISS_PURGED,
    };
    store_miss_t last = store_miss_reason(store, key);
    return (last_miss_t){last.code < STORE_MISS_CALLER ? of_store[last.code]
                                                       : (miss_reason_t)(last.code - STORE_MISS_CALLER),
                         last.when};
}

miss_reason_t hit_for_miss_reason(const store_t *store, slice_t key, nanos_t now)
{
    last_miss_t last = hit_for_miss_last(store, key);
    return last.reason != MISS_NEVER_SEEN && now - last.when < HIT_FOR_MISS_LIFETIME ? last.reason : MISS_NONE;
}
