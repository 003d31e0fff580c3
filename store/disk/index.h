/* Finds the records of a key, at 12 bytes a record and one for its share of the buckets. It does no I/O and is not
 * thread-safe.
 *
 * Items lie in an array in the order of the log, so a record's size is the distance to the next, and the oldest go
 * without being looked for. Each bucket heads a chain from newer items to older, which ends where it reaches past the
 * tail; zlib finds its matches so. An item has only part of its key's hash, so a match is very likely and not certain.
 */
#pragma once

#include "store/disk/format.h"

/* What an item, its bucket and the policy's history take together, at most. */
enum { DISK_MEMORY_PER_ITEM = 16 };

typedef enum {
    ITEM_DEAD,   /* its listing is erased, or is about to be */
    ITEM_HIDDEN, /* not to be served, but a restart would still find it */
    ITEM_LIVE,
    ITEM_SOFT_PURGED,
} disk_item_state_t;

typedef struct {
    uint32_t position;   /* its low bits, in units */
    uint32_t older : 28; /* how far back the next of its chain is, or 0 */
    uint32_t state : 2;
    uint32_t hits : 2; /* the policy's */
    uint32_t tag : 31 - DISK_VARIANT_BITS;
    uint32_t variant : DISK_VARIANT_BITS;
    uint32_t is_queued : 1; /* the file does not have it as it now is */
} disk_item_t;

typedef struct {
    uint64_t tail, head;     /* it has the ordinals from the one up to the other */
    uint64_t position;       /* at which the next record begins */
    uint64_t entries, bytes; /* of the items that can be served */
    unsigned unit_bits;
    disk_item_t **pages;
    size_t page_slots, page_count;
    uint32_t *buckets;
    size_t bucket_count;
} disk_index_t;

#define DISK_NO_ITEM UINT64_MAX

/* For up to `most` items. Fails if the system is out of memory; destroy it either way. */
bool disk_index_init(disk_index_t *index, uint64_t most, unsigned unit_bits);
void disk_index_destroy(disk_index_t *index);
uint64_t disk_index_memory(const disk_index_t *index);

/* For one that is about to be appended, among many. */
void disk_index_prefetch(const disk_index_t *index, uint64_t key_hash);
/* Gives the ordinal `head` to a record of that size. NULL if the system is out of memory. */
disk_item_t *disk_index_append(disk_index_t *index, disk_name_t name, uint64_t size, disk_item_state_t state);
/* Gives the ordinals before `ordinal` to dead items. Fails as that does. */
bool disk_index_skip_to(disk_index_t *index, uint64_t ordinal);
/* Forgets the items before `tail`, which may lie past the head. */
void disk_index_drop_to(disk_index_t *index, uint64_t tail);

/* These take an ordinal that it has, and the first also `head`. */
uint64_t disk_index_position(const disk_index_t *index, uint64_t ordinal);
uint64_t disk_index_size(const disk_index_t *index, uint64_t ordinal);
disk_item_t *disk_index_at(const disk_index_t *index, uint64_t ordinal);

/* These take any ordinal. One that it does not have is dead, and a dead item stays so. */
disk_item_state_t disk_index_state(const disk_index_t *index, uint64_t ordinal);
void disk_index_set_state(disk_index_t *index, uint64_t ordinal, disk_item_state_t state);

/* The newest item of that key that is not dead, and the next older one; or DISK_NO_ITEM. */
uint64_t disk_index_first(disk_index_t *index, uint64_t key_hash);
uint64_t disk_index_next(disk_index_t *index, uint64_t ordinal);
/* The newest of that name that can be served. */
uint64_t disk_index_find(disk_index_t *index, disk_name_t name);
