/* A stored entry as a body source.
 *
 * Most hits are sent within the turn that found them, while the worker is still in the store's read section. So the
 * source only borrows its entry, and counts a reference if it is still open when the turn ends. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/exchange/body_source.h"

typedef struct {
    body_source_t source;
    entry_t *entry;
    list_t borrow_link; /* in the worker's `borrowers` until the entry is retained */
} entry_source_t;

/* Gives the bytes from `first` up to `end`, and keeps the entry's head alive too. The entry was found in this turn. */
entry_source_t *entry_source_open(cache_worker_t *worker, entry_t *entry, uint64_t first, uint64_t end, arena_t *arena);
void entry_source_close(cache_worker_t *worker, entry_source_t *source);

/* Call it before the worker leaves the store's read section. */
void entry_sources_retain_borrowed(cache_worker_t *worker);
