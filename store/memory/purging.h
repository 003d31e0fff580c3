/* Purges. Once `store_purge` has returned, no look-up finds a matching entry, and no fetch that began earlier is
 * stored.
 *
 * A purge costs the same however many entries it covers. Those named by key go at once. The others are hidden at once,
 * and counted in the store's `entries` until a sweep in `store_tick` frees them; a small cache is swept on the spot. */
#pragma once

#include "store/memory/entry.h"
#include "store/purge/purge.h"

void store_purge(store_thread_t *thread, const purge_t *purge, nanos_t now);

/* Carries out a purge record. Given one that cannot be read, it purges everything and returns false. */
bool purge_record_apply(store_thread_t *thread, slice_t record, nanos_t now);

/* Take one before a fetch begins. Lock-free, on any thread. */
store_ticket_t store_ticket(const store_t *store);

/* Whether a purge, hard or soft, has covered this response since `ticket`. `tags` are as in `entry_tags`, or NULL if
 * they are not known yet, when any purge by tag counts. Lock-free. It errs towards true for a ticket so old that the
 * purges after it have been forgotten. */
bool store_purged_since(store_thread_t *thread, store_ticket_t ticket, slice_t key, const slice_t *tags);
