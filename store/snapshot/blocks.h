/* What the snapshot's own files share. After its header, the file is a run of checksummed blocks. Each belongs to a
 * lane, and the blocks of one lane, in order, make up one run of bytes. So one walk of the store can sort the entries
 * by value, with a buffer for each lane and no list of entries. */
#pragma once

#include "store/base/little_endian.h"
#include "store/snapshot/snapshot.h"

enum {
    SNAPSHOT_HEADER_SIZE = 312,
    BLOCK_HEAD_SIZE = 16,
    /* The most in a block of any lane but the journal's. */
    BLOCK_CAPACITY = 64 * 1024,
    /* The lanes below these hold the entries of each value. */
    LANE_POLICY = 8,
    LANE_JOURNAL = 9,
    RECORD_LENGTH_SIZE = 4,
    ENTRY_FLAG_SOFT_PURGED = 1,
};

_Static_assert((int)POLICY_VALUE_COUNT <= (int)LANE_POLICY, "each value has a lane");

/* No age or time to live is longer, so that their sums cannot overflow. */
#define SNAPSHOT_MAX_SPAN ((nanos_t)1 << 62)

/* Where the header in a pipe says that the journal starts, since the size is not known by then. */
#define SNAPSHOT_PIPE_END ((uint64_t)1 << 60)

typedef struct {
    uint64_t offset;
    uint32_t lane, size;
    /* Its place in its lane, from 0, or for the journal its offset. It is not written, but is part of the checksum. */
    uint64_t ordinal;
    uint64_t checksum;
} block_t;

static inline uint64_t block_end(const block_t *block)
{
    return block->offset + BLOCK_HEAD_SIZE + block->size;
}

static inline bool job_is_cancelled(const snapshot_job_t *job)
{
    return job->cancelled && *job->cancelled;
}

/* Both return 0 or an errno. The block goes at `journal_end`, which moves past it. */
int snapshot_write_header(const snapshot_t *snapshot);
int block_append(snapshot_t *snapshot, uint32_t lane, uint64_t ordinal, slice_t bytes);

/* Fills in the lane, the size and the checksum of the block at `block->offset`. */
snapshot_status_t block_read_head(const snapshot_t *snapshot, block_t *block);
/* Reads its bytes, and checks them. */
snapshot_status_t block_read(const snapshot_t *snapshot, const block_t *block, char *bytes);
