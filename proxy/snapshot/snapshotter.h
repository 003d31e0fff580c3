/* The warm restart (docs/snapshot.md). One thread loads the snapshot and then saves it at intervals, and another keeps
 * its journal of purges. The server calls these in order, and only if `cache.snapshot` is set. */
#pragma once

#include "proxy/purge/cluster/cluster.h"
#include "proxy/snapshot/transfer.h"

typedef struct snapshotter snapshotter_t;

/* Locks the snapshot, or fails as `files_open` does. */
snapshotter_t *snapshotter_lock(const char *path, int inherited_lock, conf_error_t *error);
/* Reads its header, and returns the secret that the store must be created with, or NULL. A bad one is no failure. */
const store_secret_t *snapshotter_open(snapshotter_t *snapshotter);
/* Replays the journal, before anything else uses the store or the purger. Returns whether there are entries to load. */
bool snapshotter_recover(snapshotter_t *snapshotter, store_t *store, purger_t *purger);
/* In place of those two, when the store has been filled by a predecessor whose journal is paused. */
void snapshotter_take_over(snapshotter_t *snapshotter, store_t *store, purger_t *purger);
/* After `snapshotter_recover`: leaves the entries out, and saves anew at once. */
void snapshotter_skip_load(snapshotter_t *snapshotter);
/* The disk tier joins it before the threads start. */
journal_t *snapshotter_journal(snapshotter_t *snapshotter);
/* Gives it the configuration in force, which it retains: before it starts, and after each reload. On any thread. */
void snapshotter_configure(snapshotter_t *snapshotter, conf_t *conf);
/* Starts the threads. With a cluster, which may be NULL, the load waits until that has caught up. Returns an errno. */
int snapshotter_start(snapshotter_t *snapshotter, const cluster_t *cluster);
/* Once no more purges can come: saves, unless it is not saving or the load is unfinished, and frees. Takes NULL. */
void snapshotter_close(snapshotter_t *snapshotter);

/* For a hand-over, in this order and on one thread. */

snapshot_files_t *snapshotter_files(snapshotter_t *snapshotter);
/* Cancels any save or load, so that the caller may walk the store. */
void snapshotter_stop_saving(snapshotter_t *snapshotter);
/* Leaves the file to the successor. Purges wait until one of the next two is called. */
void snapshotter_pause_journal(snapshotter_t *snapshotter);
/* Undoes the one or both of those. Returns 0 or an errno. */
int snapshotter_resume(snapshotter_t *snapshotter);
/* After `purger_retire`: it never touches the files again. */
void snapshotter_retire(snapshotter_t *snapshotter);

typedef enum { SNAPSHOTTER_WAITING, SNAPSHOTTER_LOADING, SNAPSHOTTER_IDLE, SNAPSHOTTER_SAVING } snapshotter_state_t;

typedef struct {
    snapshotter_state_t state;
    transfer_report_t loaded, saved; /* the latter is the last save that succeeded */
    uint64_t saves, failed_saves;
    uint64_t journal_length;
} snapshotter_description_t;

/* On any thread. It never waits for the disk. */
snapshotter_description_t snapshotter_describe(snapshotter_t *snapshotter);
const char *snapshotter_state_name(snapshotter_state_t state);
