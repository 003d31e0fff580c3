/* The bytes of the disk tier's files, with no I/O. docs/formats.md gives the layout.
 *
 * Records get rising ordinals and positions, which never wrap; a place in a file is one of those modulo a size. Every
 * checksum is seeded with the files' id and its own ordinal or offset, so what an earlier lap has left fits nowhere. */
#pragma once

#include "store/snapshot/snapshot.h"

enum {
    DISK_VERSION = 1,
    DISK_HEADER_SIZE = 344,
    DISK_JOURNAL_AT = 4096,
    DISK_BLOCK_HEAD_SIZE = 12,
    DISK_LISTING_SIZE = 32,
    DISK_RECORD_LEAD = 12, /* as much of a record as says how long its description is */
    DISK_VARIANT_BITS = 13,
};

#define DISK_MIN_SIZE ((uint64_t)256 << 10)
#define DISK_MAX_RECORD ((uint64_t)UINT32_MAX)

/* How a folder's size is divided. It depends on nothing else. */
typedef struct {
    uint64_t journal_size, directory_at, slots, index_size;
    uint64_t data_size;
    unsigned unit_bits; /* a record's size is a multiple of 2 to this power */
} disk_layout_t;

disk_layout_t disk_layout_of(uint64_t size);

typedef struct {
    uint64_t version, id, size;
    uint64_t run;            /* how often the files have been opened */
    uint64_t is_handed_over; /* and no successor has taken them on */
    uint64_t tail, head;     /* the directory lists the ordinals from the one up to the other */
    uint64_t position;       /* at which the record `head` begins */
    uint64_t journal_start, journal_end;
    uint64_t swept; /* no record that is listed is covered by a purge up to this one */
    stream_position_t fleet;
    nanos_t age; /* of the files, at the time `written`. Records are dated by it. */
    snapshot_time_t written;
    store_secret_t secret;
} disk_header_t;

void disk_header_put(char out[DISK_HEADER_SIZE], const disk_header_t *header);
/* SNAPSHOT_OK, SNAPSHOT_NEWER or SNAPSHOT_DAMAGED. */
snapshot_status_t disk_header_read(const char bytes[DISK_HEADER_SIZE], disk_header_t *header);

/* The head of the journal's block at that offset, and the size of the items that follow one. */
void disk_block_head_put(char out[DISK_BLOCK_HEAD_SIZE], uint64_t id, uint64_t offset, slice_t items);
size_t disk_block_size(const char head[DISK_BLOCK_HEAD_SIZE]);

/* What the index knows a response by. */
typedef struct {
    uint64_t key_hash;
    uint16_t variant; /* DISK_VARIANT_BITS of a hash of the key and the variant */
} disk_name_t;

/* What the directory says of a record. */
typedef struct {
    disk_name_t name;
    uint64_t position;
    uint32_t size;
    uint32_t path_hash; /* of its URL in the normal spelling, less the query */
    bool has_tags, is_soft_purged;
} disk_listing_t;

void disk_listing_put(char out[DISK_LISTING_SIZE], uint64_t id, uint64_t ordinal, const disk_listing_t *listing);
/* Fails if it is erased or damaged. */
bool disk_listing_read(const char bytes[DISK_LISTING_SIZE], uint64_t id, uint64_t ordinal, disk_listing_t *listing);
/* It has not been checked. */
uint64_t disk_listing_key_hash(const char bytes[DISK_LISTING_SIZE]);
bool disk_listing_is_erased(const char bytes[DISK_LISTING_SIZE]);

/* A record is a description, padding, and a body that reaches to its end. */
typedef struct {
    entry_draft_t draft; /* with times by the files' age, and no body */
    uint64_t stamp;      /* no purge up to this one covers it */
    uint64_t body_checksum;
} disk_record_t;

uint64_t disk_description_size(const entry_draft_t *draft);
uint64_t disk_record_size(const disk_layout_t *layout, const entry_draft_t *draft);
/* Where a body begins in a record of that size, or 0 if it does not fit. */
uint64_t disk_body_offset(uint64_t record_size, uint64_t body_size);
void disk_description_put(char *out, uint64_t id, uint64_t ordinal, const disk_record_t *record);
/* What a record says of the size of its description. It has not been checked. */
size_t disk_description_size_at(const char lead[DISK_RECORD_LEAD]);
/* `bytes` begin with the description. The record borrows from them. Fails if it is damaged. */
bool disk_description_read(slice_t bytes, uint64_t id, uint64_t ordinal, disk_record_t *record);
uint64_t disk_body_checksum(body_reader_t body, uint64_t size);

/* A sum of times, held within 146 years either way so that no later sum overflows. */
nanos_t disk_time_add(nanos_t time, nanos_t shift);
