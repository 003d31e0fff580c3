/* The fleet's stream of purges, as commands to Redis (docs/formats.md). Each entry names the one before it, so a reader
 * knows for certain whether it has missed any. A call that fails has closed the connection. */
#pragma once

#include "proxy/purge/cluster/redis.h"
#include "store/snapshot/snapshot.h"

enum { PURGE_STREAM_BATCH = 128, POSITION_TEXT_SIZE = 2 * 20 + 2 };

typedef struct {
    stream_position_t position, after;
    bool is_chained; /* whether it has an `after`, as every entry that a crema wrote does */
    slice_t node, record;
} stream_entry_t;

/* The entries borrow from the reply, which the caller frees. */
typedef struct {
    redisReply *reply;
    stream_entry_t entries[PURGE_STREAM_BATCH];
    size_t count;
} stream_batch_t;

/* An entry, by which to know it again. An id alone does not do: a Redis that has lost entries may reuse their ids. */
typedef struct {
    stream_position_t position;
    uint64_t digest; /* 0 if there is no entry to know */
} stream_mark_t;

typedef enum {
    FATE_KEPT,     /* or trimmed, or gone with the whole stream, which every reader sees for itself */
    FATE_LOST,     /* the stream goes on as if it had never been */
    FATE_REPLACED, /* another entry has its id */
} stream_fate_t;

/* Appends up to PURGE_STREAM_BATCH records in one round trip. A position is left unset where Redis had no memory. */
bool purge_stream_append(redis_t *redis, const conf_cluster_t *conf, slice_t node, const slice_t *records, size_t count,
                         stream_position_t *positions);
/* For a Redis that has no memory: removes the older half of the stream, and appends the record whatever that freed. */
bool purge_stream_trim_and_append(redis_t *redis, const conf_cluster_t *conf, slice_t node, slice_t record,
                                  stream_position_t *position);
/* Finds the last entry that was ever appended. A stream that does not exist is begun, with a purge of nothing. */
bool purge_stream_head(redis_t *redis, const conf_cluster_t *conf, stream_position_t *head);
/* Reads the entries after `position`. If it `waits` and there are none, it waits half a second for one. */
bool purge_stream_read(redis_t *redis, const conf_cluster_t *conf, stream_position_t position, bool waits,
                       stream_batch_t *batch);
/* Finds out what has become of an entry that was once in the stream. */
bool purge_stream_trace(redis_t *redis, const conf_cluster_t *conf, stream_mark_t mark, stream_fate_t *fate);

stream_mark_t stream_mark_of(stream_position_t position, slice_t node, slice_t record);

/* Negative, zero or positive, as strcmp. */
int position_compare(stream_position_t a, stream_position_t b);
bool position_is_set(stream_position_t position);
/* As Redis writes it. */
slice_t position_format(stream_position_t position, char text[POSITION_TEXT_SIZE]);
