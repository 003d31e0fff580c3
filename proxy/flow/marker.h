/* Why a key was last not cached, kept in the store's notes. /explain reports it, and a recent one is the marker that
 * keeps requests from queueing for a response that they could not share. */
#pragma once

#include "proxy/rules/refusal.h"
#include "store/store.h"

typedef struct {
    refusal_t refusal; /* REFUSAL_NEVER_SEEN if there is no note */
    nanos_t when;
} marker_t;

void marker_write(store_t *store, slice_t key, refusal_t refusal, nanos_t now);
marker_t marker_read(const store_t *store, slice_t key);
/* The note's refusal while it is recent enough to act on, and REFUSAL_NONE after. */
refusal_t marker_recent(const store_t *store, slice_t key, nanos_t now);
