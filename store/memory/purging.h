/* Purges. Once `store_purge` has returned, no look-up finds a matching entry, and no fetch that began earlier is
 * stored.
 *
 * A purge costs the same however many entries it covers. A purge by key removes the entries of that URL's plain key
 * (store/purge/url.h) at once. All others are hidden at once, and counted in the store's `entries` until a sweep in
 * `store_tick` frees them; a small cache is swept on the spot. */
#pragma once

#include "store/memory/entry.h"
#include "store/purge/purge.h"

void store_purge(store_thread_t *thread, const purge_t *purge, nanos_t now);

/* Carries out a purge record. Given one that cannot be read, it purges everything and returns false. */
bool purge_record_apply(store_thread_t *thread, slice_t record, nanos_t now);

/* Take one before a fetch begins. Lock-free, on any thread. */
store_ticket_t store_ticket(const store_t *store);

/* Whether a purge, hard or soft, has covered this response since `ticket`. Lock-free. It errs towards true for a ticket
 * so old that the purges after it have been forgotten. */
bool store_response_purged_since(store_thread_t *thread, store_ticket_t ticket, const purge_subject_t *response);
/* The same for a response whose head is not at hand. */
bool store_purged_since(store_thread_t *thread, store_ticket_t ticket, slice_t key, const slice_t *tags);
