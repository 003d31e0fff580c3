/* One save or one load, on the caller's thread. It keeps only the entries whose route is still configured the same way,
 * and logs one line. */
#pragma once

#include <inttypes.h>

#include "conf/conf.h"
#include "proxy/purge/journal/journal.h"

typedef struct {
    uint64_t entries, bytes;
    nanos_t duration;
} transfer_report_t;

#define TRANSFER_FORMAT "%" PRIu64 " entries, %" PRIu64 " bytes, %.3f seconds"
#define TRANSFER_ARGS(report) (report).entries, (report).bytes, (double)(report).duration / SECOND

/* Returns 0 or an errno, and leaves the old snapshot alone unless it succeeds. The caller logs a failure. With no
 * `conf` it saves no entries. */
int transfer_save(store_t *store, const conf_t *conf, journal_t *journal, const atomic_bool *cancelled,
                  transfer_report_t *report);
/* Logs nothing if it is cancelled. */
transfer_report_t transfer_load(store_t *store, const conf_t *conf, const snapshot_t *snapshot, const char *path,
                                const atomic_bool *cancelled);

/* The same from one process to another. Neither logs. The first returns 0 or an errno. */
int transfer_send(store_t *store, const conf_t *conf, snapshot_pipe_t *pipe);
transfer_report_t transfer_receive(store_t *store, const conf_t *conf, const snapshot_t *piped,
                                   snapshot_status_t *status);
