/* The snapshot file: a store's entries and its policy's state, followed by a journal of the purges that came later.
 * docs/formats.md gives the layout.
 *
 * Everything here waits for the disk. The caller opens, renames and closes the file, and uses one `snapshot_t` on one
 * thread at a time; a copy may be loaded from while the original is appended to. */
#pragma once

#include <stdatomic.h>

#include "store/memory/store.h"
#include "store/purge/record.h"

enum { SNAPSHOT_VERSION = 1 };

typedef enum {
    SNAPSHOT_OK,
    SNAPSHOT_FOREIGN, /* not a snapshot at all */
    SNAPSHOT_NEWER,
    SNAPSHOT_CUT,
    SNAPSHOT_DAMAGED,
    SNAPSHOT_UNREADABLE, /* the system failed to read it, or to find memory for it */
} snapshot_status_t;

typedef struct {
    nanos_t wall, monotonic;
    uint64_t boot; /* names the run of the machine in which `monotonic` counts; 0 if unknown */
} snapshot_time_t;

/* An entry of the fleet's stream, or zero for none. */
typedef struct {
    uint64_t milliseconds, sequence;
} stream_position_t;

/* How far a node has come with its purges. */
typedef struct {
    uint64_t serial;       /* of the latest */
    uint64_t sent, unsent; /* the serial of the latest that was sent to the fleet, and how many wait */
    stream_position_t position;
} purge_checkpoint_t;

/* Stands in for the file when a snapshot passes straight to another process. It is written and read once, in order. */
typedef struct snapshot_pipe {
    /* Returns 0 or an errno. */
    int (*write)(struct snapshot_pipe *pipe, slice_t bytes);
    /* Fails if fewer bytes are left. */
    bool (*read)(struct snapshot_pipe *pipe, char *bytes, size_t size);
} snapshot_pipe_t;

typedef struct {
    int file;
    snapshot_pipe_t *pipe; /* NULL for a file */
    uint64_t version;
    uint64_t id; /* random, and part of every checksum, so that no block of another file fits */
    snapshot_time_t saved;
    uint64_t entries;
    uint64_t journal_start, journal_end;
    purge_checkpoint_t checkpoint;
    store_secret_t secret;
} snapshot_t;

/* Reads the header. After SNAPSHOT_NEWER, only `version` is set. */
snapshot_status_t snapshot_open(snapshot_t *snapshot, int file);
/* The same for what `snapshot_send` writes. It has no journal, and can be loaded once. */
snapshot_status_t snapshot_open_pipe(snapshot_t *snapshot, snapshot_pipe_t *pipe);

/* Hands over each item of the journal, and readies the snapshot for appending. Unless it returns SNAPSHOT_OK, a purge
 * may be missing and the entries must not be loaded. */
snapshot_status_t snapshot_replay(snapshot_t *snapshot, void (*on_item)(void *context, const purge_item_t *item),
                                  void *context);
/* Adds a run of items, which may be empty, and returns 0 once they are on the disk, or else an errno. */
int snapshot_append(snapshot_t *snapshot, slice_t items, const purge_checkpoint_t *checkpoint);

/* How long ago that was: the longer time that the clocks give. Negative if that cannot be known. */
nanos_t snapshot_time_since(const snapshot_time_t *saved, const snapshot_time_t *now);

/* One save or load. Set the first group, and zero the rest. */
typedef struct {
    store_t *store;
    store_thread_t *thread;
    snapshot_time_t now;
    /* A number for the rules that the entry falls under, or 0 to leave it out. An entry is loaded only if it gets the
     * number that it was saved with. The draft has no body yet. */
    uint64_t (*fingerprint)(void *context, const entry_draft_t *draft);
    void *context;
    const purge_head_reader_t *head_reader; /* for the drafts that are loaded */
    const atomic_bool *cancelled;           /* may be NULL */

    uint64_t entries, bytes; /* saved or loaded, and what they take in the file */
} snapshot_job_t;

/* Fills an empty file, all but its header: `snapshot_append` completes it. It holds a few entries at a time, and about
 * half a MiB. Returns 0 or an errno, which is ECANCELED if it was cancelled. */
int snapshot_save(snapshot_t *snapshot, int file, snapshot_job_t *job);
/* Writes the header and then each lane whole, in the order of loading. It retains every entry until that is written, in
 * a list that takes 32 bytes for each. Returns as `snapshot_save` does. */
int snapshot_send(snapshot_pipe_t *pipe, snapshot_job_t *job);

/* Restores the policy's state, and then the entries, from the most valuable down, until the store is full. It leaves
 * out those that have expired, that have been superseded, or that any purge in the store's life has covered:
 * replay the journal first. Whatever it returns, the entries that it has loaded are sound. */
snapshot_status_t snapshot_load(const snapshot_t *snapshot, snapshot_job_t *job);
