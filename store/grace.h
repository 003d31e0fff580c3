/* Tells when what has been unlinked can be freed: once every read section that might have seen it has ended
 * (epoch-based reclamation; Fraser, 2004). It is polled, so that nobody waits and a writer can free its own garbage.
 *
 * `grace_enter` and `grace_leave` are lock-free. The store calls the rest under its lock. Pointers that readers follow
 * must be read and written with sequentially consistent atomics, which is why there is no fence here. */
#pragma once

#include <stdatomic.h>

#include "store/units.h"

typedef struct {
    list_t link;
    /* The epoch in which its section began, or 0 outside one. */
    _Atomic uint64_t epoch;
} grace_reader_t;

/* The start of a retired table. */
typedef struct retired {
    list_t link;
    void (*destroy)(struct retired *table);
} retired_t;

/* Entries are too many to carry a destructor each, so they have a list of their own. */
typedef struct {
    list_t entries, tables;
} garbage_t;

typedef struct {
    _Alignas(CACHE_LINE) _Atomic uint64_t epoch;
    _Alignas(CACHE_LINE) list_t readers;
    /* Retired in this epoch, retired before it, and seen by nobody. */
    garbage_t fresh, waiting, ready;
} grace_t;

void grace_init(grace_t *grace);
void grace_add_reader(grace_t *grace, grace_reader_t *reader);
void grace_remove_reader(grace_reader_t *reader);

static inline void grace_enter(const grace_t *grace, grace_reader_t *reader)
{
    reader->epoch = grace->epoch;
}

static inline void grace_leave(grace_reader_t *reader)
{
    atomic_store_explicit(&reader->epoch, 0, memory_order_release);
}

void grace_retire_entry(grace_t *grace, list_t *link);
void grace_retire_table(grace_t *grace, retired_t *table, void (*destroy)(retired_t *table));

/* Sets `ready` up with the ready tables and at most `max_entries` ready entries. Returns whether it holds anything. */
bool grace_collect(grace_t *grace, garbage_t *ready, size_t max_entries);
/* Whether anything is left that no reader holds up, and whether anything is left at all. */
bool grace_has_ready(const grace_t *grace);
bool grace_has_garbage(const grace_t *grace);

/* Needs no lock. */
void garbage_destroy_tables(garbage_t *garbage);
