/* Remembers which names were purged lately, and in what order, so that a purge need not find what it covers.
 *
 * The records are kept in generations, each a hash table that is only added to, and the oldest generation is forgotten
 * whole. Whatever is older than a forgotten record counts as purged, so forgetting can cost a miss but never serves
 * what was purged. `purge_log_level` and `purge_log_latest` are lock-free, and the first needs a read section. The
 * store calls the rest under its lock. */
#pragma once

#include "store/base/epoch.h"
#include "store/base/nanos.h"

/* In rising order of severity. Each is also a bit. */
typedef enum { PURGE_NONE, PURGE_SOFT, PURGE_HARD } purge_level_t;

/* A zeroed purge log is empty. */
typedef struct {
    struct generation *_Atomic newest;
    /* The sequence numbers of the last purge, and of the last one forgotten. */
    _Atomic uint64_t latest, forgotten;
    uint64_t memory;
} purge_log_t;

typedef struct {
    uint64_t hash;
    /* Above every one before it. */
    uint64_t sequence;
    purge_level_t level;
    nanos_t when;
} purge_log_record_t;

void purge_log_destroy(purge_log_t *log);

/* Forgets what it must to stay within `max_memory`, or within two of the smallest generations. */
void purge_log_add(purge_log_t *log, const purge_log_record_t *record, uint64_t max_memory, epochs_t *epochs);
/* Forgets the oldest generation if it is not the only one and holds nothing after `sequence` or after `when`. */
void purge_log_forget(purge_log_t *log, uint64_t sequence, nanos_t when, epochs_t *epochs);

static inline uint64_t purge_log_latest(const purge_log_t *log)
{
    return log->latest;
}

/* The severest purge of this name with a sequence number above `since`. */
purge_level_t purge_log_level(const purge_log_t *log, uint64_t hash, uint64_t since);
