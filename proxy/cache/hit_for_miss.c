#include "proxy/cache/hit_for_miss.h"

#define MARKER_LIFETIME MINUTE

void marker_write(store_t *store, slice_t key, miss_reason_t miss_reason, nanos_t now)
{
    if (miss_reason_holds_for_others(miss_reason))
        store_supersede(store, key);
    /* A reason that one client brought on itself does not wipe out a marker that holds for all. */
    if (miss_reason_holds_for_others(miss_reason) || !miss_reason_holds_for_others(marker_recent(store, key, now)))
        store_set_miss_reason(store, key, (uint8_t)(STORE_MISS_CALLER + miss_reason), now);
}

marker_t marker_read(const store_t *store, slice_t key)
{
    static const miss_reason_t of_store[STORE_MISS_CALLER] = {
        [STORE_MISS_NONE] = MISS_NEVER_SEEN,        [STORE_MISS_EVICTED] = MISS_EVICTED,
        [STORE_MISS_NOT_ADMITTED] = MISS_ADMISSION, [STORE_MISS_EXPIRED] = MISS_EXPIRED,
        [STORE_MISS_PURGED] = MISS_PURGED,
    };
    store_miss_t note = store_miss_reason(store, key);
    return (marker_t){note.code < STORE_MISS_CALLER ? of_store[note.code]
                                                    : (miss_reason_t)(note.code - STORE_MISS_CALLER),
                      note.when};
}

miss_reason_t marker_recent(const store_t *store, slice_t key, nanos_t now)
{
    marker_t note = marker_read(store, key);
    return note.miss_reason != MISS_NEVER_SEEN && now - note.when < MARKER_LIFETIME ? note.miss_reason : MISS_NONE;
}
