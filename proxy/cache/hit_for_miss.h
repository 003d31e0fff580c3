/* Why a key was last not cached, kept in the store's table of miss reasons. /explain reports it. For a minute it also
 * acts as Varnish's hit-for-miss: requests for the key do not queue for a response that they could not share. */
#pragma once

#include "proxy/rules/miss_reason.h"
#include "store/memory/store.h"

typedef struct {
    miss_reason_t reason; /* MISS_NEVER_SEEN if there is no record */
    nanos_t when;
} last_miss_t;

void hit_for_miss_record(store_t *store, slice_t key, miss_reason_t reason, nanos_t now);
last_miss_t hit_for_miss_last(const store_t *store, slice_t key);
/* The reason while it is recent enough to act on, and MISS_NONE after. */
miss_reason_t hit_for_miss_reason(const store_t *store, slice_t key, nanos_t now);
