/* Why a key was last not cached, kept in the store's notes. /explain reports it, and a recent one is the marker that
 * keeps requests from queueing for a response that they could not share. */
#pragma once

#include "proxy/rules/miss_reason.h"
#include "store/memory/store.h"

typedef struct {
    miss_reason_t miss_reason; /* MISS_NEVER_SEEN if there is no note */
    nanos_t when;
} marker_t;

void marker_write(store_t *store, slice_t key, miss_reason_t miss_reason, nanos_t now);
marker_t marker_read(const store_t *store, slice_t key);
/* The note's reason while it is recent enough to act on, and MISS_NONE after. */
miss_reason_t marker_recent(const store_t *store, slice_t key, nanos_t now);
