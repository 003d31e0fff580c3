/* The warm restart (docs/snapshot.md). One thread loads the snapshot and then saves it at intervals, and another keeps
 * its journal of purges. The server calls these in order, and only if `cache.snapshot` is set. */
#pragma once

#include "proxy/cluster/cluster.h"
#include "proxy/restart/transfer.h"

typedef struct restart restart_t;

/* Locks the snapshot and reads its header. A bad snapshot is no failure. */
restart_t *restart_open(const char *path, conf_error_t *error);
/* What the store must be created with, or NULL. */
const store_secret_t *restart_secret(const restart_t *restart);
/* Replays the journal, before anything else uses the store or the purger. Returns whether there are entries to load. */
bool restart_recover(restart_t *restart, shared_t *shared);
/* Starts the threads. With a cluster, which may be NULL, the load waits until that has caught up. Returns an errno. */
int restart_start(restart_t *restart, const cluster_t *cluster);
/* Once no more purges can come: saves, unless it never started or the load is unfinished, and frees. Takes NULL. */
void restart_close(restart_t *restart);

typedef enum { RESTART_WAITING, RESTART_LOADING, RESTART_IDLE, RESTART_SAVING } restart_state_t;

typedef struct {
    restart_state_t state;
    transfer_report_t loaded, saved; /* the latter is the last save that succeeded */
    uint64_t saves, failed_saves;
    uint64_t journal_length;
} restart_description_t;

/* On any thread. It never waits for the disk. */
restart_description_t restart_describe(restart_t *restart);
const char *restart_state_name(restart_state_t state);
