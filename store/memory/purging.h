/* Purges. Once `store_purge` has returned, no look-up finds a matching entry, and no fetch that began earlier is
 * stored.
 *
 * A purge costs the same however many entries it covers. Those named by key go at once. The others are hidden at once,
 * and counted in the store's `entries` until a sweep in `store_tick` frees them; a small cache is swept on the spot. */
#pragma once

#include "store/memory/entry.h"

/* Covers what matches any of its parts. A key covers all its variants, and a prefix is a prefix of the key. */
typedef struct {
    const slice_t *keys, *prefixes, *tags;
    size_t key_count, prefix_count, tag_count;
    bool all;
    /* Leaves the entries in place, marked for `entry_is_soft_purged`. */
    bool soft;
} purge_t;

void store_purge(store_thread_t *thread, const purge_t *purge, nanos_t now);

/* A place in the order of purges. Tickets only rise, and are equal if no purge came between them. */
typedef uint64_t store_ticket_t;

/* Take one before a fetch begins. Lock-free, on any thread. */
store_ticket_t store_ticket(const store_t *store);

/* Whether a purge, hard or soft, has covered this response since `ticket`. `tags` are as in `entry_tags`, or NULL if
 * they are not known yet, when any purge by tag counts. Lock-free. It errs towards true for a ticket so old that the
 * purges after it have been forgotten. */
bool store_purged_since(store_thread_t *thread, store_ticket_t ticket, slice_t key, const slice_t *tags);
