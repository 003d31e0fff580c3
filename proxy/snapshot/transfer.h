/* One save or one load, on the caller's thread. It keeps only the entries whose route is still configured the same way,
 * and logs one line. */
#pragma once

#include "conf/conf.h"
#include "proxy/purge/journal/journal.h"

typedef struct {
    uint64_t entries, bytes;
    nanos_t duration;
} transfer_report_t;

/* Returns 0 or an errno, and leaves the old snapshot alone unless it succeeds. The caller logs a failure. */
int transfer_save(store_t *store, const conf_t *conf, journal_t *journal, const atomic_bool *cancelled,
                  transfer_report_t *report);
/* Logs nothing if it is cancelled. */
transfer_report_t transfer_load(store_t *store, const conf_t *conf, const snapshot_t *snapshot, const char *path,
                                const atomic_bool *cancelled);
