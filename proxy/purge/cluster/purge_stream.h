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

/* Queues the command that appends a purge. Its reply is for `redis_receive_success`. */
void purge_stream_send(redis_t *redis, const conf_cluster_t *conf, slice_t node, slice_t record);
/* Finds the last entry that was ever appended. A stream that does not exist is begun, with a purge of nothing. */
bool purge_stream_head(redis_t *redis, const conf_cluster_t *conf, stream_position_t *head);
/* Reads the entries after `position`. If it `waits` and there are none, it waits half a second for one. */
bool purge_stream_read(redis_t *redis, const conf_cluster_t *conf, stream_position_t position, bool waits,
                       stream_batch_t *batch);

/* Negative, zero or positive, as strcmp. */
int position_compare(stream_position_t a, stream_position_t b);
bool position_is_set(stream_position_t position);
/* As Redis writes it. */
slice_t position_format(stream_position_t position, char text[POSITION_TEXT_SIZE]);
