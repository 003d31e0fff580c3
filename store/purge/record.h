/* Purges as bytes, for a snapshot's journal and for other nodes. docs/formats.md gives the layout. */
#pragma once

#include "store/purge/purge.h"

/* The records of a hard purge of everything, and of a purge of nothing. */
#define PURGE_RECORD_EVERYTHING SLICE("\1")
#define PURGE_RECORD_NOTHING SLICE("\0")

/* `purge_record_put` writes no more than this, and returns the place after the record. */
size_t purge_record_room(const purge_t *purge);
char *purge_record_put(char *out, const purge_t *purge);

typedef struct {
    size_t names;    /* keys, prefixes, tags and patterns */
    size_t patterns; /* of those */
} purge_count_t;

/* Fails if the record is malformed, or says what this release does not know. */
bool purge_record_count(slice_t record, purge_count_t *count);

enum { PURGE_RECORD_PART = 64 };

/* Hands a record to `on_part` in purges of up to PURGE_RECORD_PART names. Fails, before any, if it cannot be read. */
bool purge_record_read(slice_t record, void (*on_part)(const purge_t *purge, void *context), void *context);

enum { PURGE_DUTY_APPLY = 1, PURGE_DUTY_SEND = 2 };

/* A record in a queue or a journal. Its `duties` say what a restart would still have to do: apply it to the loaded
 * entries, send it to the fleet, or both. */
typedef struct {
    uint64_t serial;
    uint64_t duties;
    slice_t record;
} purge_item_t;

size_t purge_item_room(const purge_item_t *item);
char *purge_item_put(char *out, const purge_item_t *item);
/* Takes one off a run of items. It borrows from them. */
bool purge_item_take(slice_t *items, purge_item_t *item);
