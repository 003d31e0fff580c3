/* The names that go with `cache.snapshot`: the snapshot, the draft of the next one, and the lock file.
 *
 * The lock file also holds the serial of the last purge that was acknowledged here. A snapshot that has not reached
 * that serial, such as an old copy that has been put back, would undo a purge. */
#pragma once

#include "conf/error.h"
#include "proxy/base/arena.h"
#include "store/snapshot/snapshot.h"

typedef struct {
    arena_t arena;
    const char *path, *draft_path, *lock_path, *folder;
    int lock; /* -1 if the disk was too full to make the file */
} snapshot_files_t;

/* Takes the lock. Call `files_close` whether or not it fails. */
bool files_open(snapshot_files_t *files, const char *path, conf_error_t *error);
void files_close(snapshot_files_t *files);

/* 0 if no purge has been acknowledged. */
uint64_t files_last_serial(const snapshot_files_t *files);
void files_record_serial(const snapshot_files_t *files, uint64_t serial);

/* A new, empty and private draft, or -1 with errno set. */
int files_create_draft(const snapshot_files_t *files);
/* Puts the draft in the snapshot's place. Returns 0 or an errno. */
int files_publish_draft(const snapshot_files_t *files);
void files_remove_draft(const snapshot_files_t *files);

/* Makes sure that no restart loads the snapshot, which `file` is open on unless it is -1. Fails if it could not. */
bool files_destroy_snapshot(const snapshot_files_t *files, int file);
/* Gives the snapshot a name with that ending which no file has yet, and returns it, or NULL with errno set. */
const char *files_set_aside(snapshot_files_t *files, const char *ending);

snapshot_time_t files_time(void);
