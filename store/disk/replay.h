/* A disk with no files and no bodies, which puts each request to the index and the policy as the tier does. Writes take
 * no time. Not thread-safe. */
#pragma once

#include "policy/replay.h"
#include "store/disk/policy.h"

typedef struct {
    disk_index_t index;
    disk_policy_t policy;
    /* A ring, by ordinal, of what the tier would learn from the record itself or from its entry in memory. */
    struct disk_replay_note *notes;
    size_t note_slots;
    double bytes_written;
} disk_replay_t;

typedef enum {
    DISK_ASKED,         /* the memory missed */
    DISK_WANTED,        /* and the response is written without asking the policy */
    DISK_HIT_IN_MEMORY, /* which counts for the record once an era, and writes it if there is none */
} disk_request_t;

/* `memory` limits the number of records. Fails if the system is out of memory; destroy it either way. */
bool disk_replay_init(disk_replay_t *replay, const disk_layout_t *layout, uint64_t memory);
/* Takes one that is all zero. */
void disk_replay_destroy(disk_replay_t *replay);
uint64_t disk_replay_memory(const disk_replay_t *replay);

/* A record keeps the size that it was written with. */
replay_result_t disk_replay_request(disk_replay_t *replay, uint64_t hash, uint64_t size, disk_request_t request);

typedef enum { TIERS_MISS, TIERS_MEMORY_HIT, TIERS_DISK_HIT, TIERS_OUT_OF_MEMORY } tiers_result_t;

/* Asks the memory, and then the disk if that is not NULL. */
tiers_result_t disk_replay_behind(disk_replay_t *disk, replay_t *memory, uint64_t hash, uint64_t size);
