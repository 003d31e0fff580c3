/* Remembers which names were purged lately, and in what order, so that a purge need not find what it covers.
 *
 * The records are kept in generations, each a hash table that is only added to, and the oldest generation is forgotten
 * whole. Whatever is older than a forgotten record counts as purged, so forgetting can cost a miss but never serves
 * what was purged. `ledger_judge` and `ledger_latest` are lock-free, and the first needs a read section. The store
 * calls the rest under its lock. */
#pragma once

#include "store/grace.h"
#include "store/nanos.h"

/* In rising order of severity. */
typedef enum { VERDICT_CLEAR, VERDICT_SOFT, VERDICT_HARD } verdict_t;

/* A zeroed ledger is empty. */
typedef struct {
    struct generation *_Atomic newest;
    /* The sequence numbers of the last purge, and of the last one forgotten. */
    _Atomic uint64_t latest, forgotten;
    uint64_t memory;
} ledger_t;

typedef struct {
    uint64_t hash;
    /* Above every one before it. */
    uint64_t sequence;
    verdict_t verdict;
    nanos_t when;
} ledger_record_t;

void ledger_destroy(ledger_t *ledger);

/* Forgets what it must to stay within `max_memory`, or within two of the smallest generations. */
void ledger_add(ledger_t *ledger, const ledger_record_t *record, uint64_t max_memory, grace_t *grace);
/* Forgets the oldest generation if it is not the only one and holds nothing after `sequence` or after `when`. */
void ledger_forget(ledger_t *ledger, uint64_t sequence, nanos_t when, grace_t *grace);

static inline uint64_t ledger_latest(const ledger_t *ledger)
{
    return ledger->latest;
}

/* The severest purge of this name with a sequence number above `since`. */
verdict_t ledger_judge(const ledger_t *ledger, uint64_t hash, uint64_t since);
