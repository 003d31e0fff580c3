/* The recent purges by pattern, the newest first. Unlike names they cannot be looked up, so a check runs each that is
 * newer than the response. As in a purge log, whatever is older than a forgotten one counts as purged.
 *
 * `pattern_log_level` is lock-free and needs a read section. The store calls the rest under its lock. */
#pragma once

#include "store/purge/pattern.h"
#include "store/purge/purge_log.h"

enum { PATTERN_LOG_MAX_COUNT = 1024 };

/* A zeroed one is empty. */
typedef struct {
    struct logged_pattern *_Atomic newest;
    /* The sequence numbers of the last purge, and of the last one forgotten. */
    _Atomic uint64_t latest, forgotten;
    struct logged_pattern *oldest;
    uint64_t count, memory;
} pattern_log_t;

void pattern_log_destroy(pattern_log_t *log);

/* Takes the pattern over; NULL covers everything. Forgets older ones to stay within `max_memory`. */
void pattern_log_add(pattern_log_t *log, purge_pattern_t *pattern, const purge_log_record_t *record,
                     uint64_t max_memory, epochs_t *epochs);
/* Forgets those that are not after `sequence` or after `when`. */
void pattern_log_forget(pattern_log_t *log, uint64_t sequence, nanos_t when, epochs_t *epochs);

/* The severest purge with a sequence number above `since` that covers the matcher's response. */
purge_level_t pattern_log_level(const pattern_log_t *log, purge_matcher_t *matcher, uint64_t since);
