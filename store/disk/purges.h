/* The purges that the records on disk have yet to be swept for. It is a history like the store's, with numbers of its
 * own that go on from run to run. It does no I/O. Call all but `disk_purges_level` under the tier's lock. */
#pragma once

#include "store/disk/format.h"
#include "store/purge/history.h"

/* Which records some purges might cover, so that a sweep need not read the others. */
typedef struct {
    uint64_t weight; /* about the number of names */
    bool has_tags, is_anywhere;
    uint64_t *hashes; /* a Bloom filter of paths and keys */
    size_t word_count;
} disk_scope_t;

typedef struct {
    purge_history_t history;
    epochs_t epochs;
    uint64_t memory; /* the store's limit, of which the history takes its share */
    uint64_t swept;  /* as in the header */
    uint64_t latest; /* the number of the last purge, which may be from an earlier run */
    /* The store too has carried out every purge up to this one. It needs no lock. */
    _Atomic uint64_t settled;
    size_t unsettled;
    disk_scope_t unswept, sweeping;

    /* The items that the journal lacks. */
    char *unwritten;
    size_t unwritten_size, unwritten_capacity, unwritten_limit;
    bool has_overflowed;
} disk_purges_t;

/* Fails if the system is out of memory; destroy it either way. */
bool disk_purges_init(disk_purges_t *purges, const store_secret_t *secret, uint64_t memory, uint64_t journal_size);
void disk_purges_destroy(disk_purges_t *purges);
uint64_t disk_purges_memory(const disk_purges_t *purges);

/* Logs the names of a purge under the next number. It takes over `patterns`, one for each of the
 * purge's, since they are not to be compiled under the lock. */
void disk_purges_add(disk_purges_t *purges, const purge_t *purge, purge_pattern_t *const *patterns);
/* Queues the record of what has been added for the journal. */
void disk_purges_queue(disk_purges_t *purges, slice_t record);

/* A tag that no response has. To purge it is to purge the key with that hash, and no other spelling or slice of it. */
enum { DISK_KEY_TAG_SIZE = 9 };
slice_t disk_key_tag(char tag[DISK_KEY_TAG_SIZE], uint64_t key_hash);
bool disk_purges_cover_key(const disk_purges_t *purges, uint64_t key_hash, uint64_t since);

/* The severest purge after `since`. In a section of `epochs`, and not under the lock. */
purge_level_t disk_purges_level(const disk_purges_t *purges, uint64_t since, const purge_subject_t *subject);

/* Fails if the system is out of memory. */
bool disk_path_hash(const store_secret_t *secret, slice_t key, uint32_t *hash);
bool disk_scope_may_cover(const disk_scope_t *scope, const disk_listing_t *listing);

/* Whether so many have come that the history might forget some, or make reads slow, unless a sweep begins now. */
bool disk_purges_are_many(const disk_purges_t *purges);
/* Makes `unswept` into `sweeping`. */
void disk_purges_begin_sweep(disk_purges_t *purges);
void disk_purges_end_sweep(disk_purges_t *purges, uint64_t swept);
