#include "proxy/flow/marker.h"

#define MARKER_LIFETIME MINUTE

void marker_write(store_t *store, slice_t key, refusal_t refusal, nanos_t now)
{
    if (refusal_holds_for_others(refusal))
        store_supersede(store, key);
    /* A refusal that one client brought on itself does not wipe out a marker that holds for all. */
    if (refusal_holds_for_others(refusal) || !refusal_holds_for_others(marker_recent(store, key, now)))
        store_note(store, key, (uint8_t)(STORE_NOTE_CALLER + refusal), now);
}

marker_t marker_read(const store_t *store, slice_t key)
{
    static const refusal_t of_store[STORE_NOTE_CALLER] = {
        [STORE_NOTE_NONE] = REFUSAL_NEVER_SEEN,        [STORE_NOTE_EVICTED] = REFUSAL_EVICTED,
        [STORE_NOTE_NOT_ADMITTED] = REFUSAL_ADMISSION, [STORE_NOTE_EXPIRED] = REFUSAL_EXPIRED,
        [STORE_NOTE_PURGED] = REFUSAL_PURGED,
    };
    store_note_t note = store_recall(store, key);
    return (marker_t){note.code < STORE_NOTE_CALLER ? of_store[note.code] : (refusal_t)(note.code - STORE_NOTE_CALLER),
                      note.when};
}

refusal_t marker_recent(const store_t *store, slice_t key, nanos_t now)
{
    marker_t note = marker_read(store, key);
    return note.refusal != REFUSAL_NEVER_SEEN && now - note.when < MARKER_LIFETIME ? note.refusal : REFUSAL_NONE;
}
