/* Chooses the stored response for a request (RFC 9111, section 4.1). */
#pragma once

#include "proxy/cache/fetch_plan.h"
#include "proxy/cache/stored.h"

typedef struct {
    entry_t *newest; /* of the key, whether or not it suits the request */
    entry_t *entry;  /* the one that suits it best, or NULL */
    stored_t stored; /* its head, in the arena */
    nanos_t age;
    bool has_loose; /* one from outside the store was tried, whether or not it suits */
} found_t;

/* Of those that suit, one with a Vary is better than one with none, and then the later is. The cost does not grow with
 * the number of variants. The result lasts until the turn ends. */
void select_entry(const fetch_plan_t *plan, found_t *found, arena_t *arena);
/* After that has found nothing: takes an entry from outside the store, if it suits. */
void select_loose(const fetch_plan_t *plan, entry_t *entry, found_t *found, arena_t *arena);
