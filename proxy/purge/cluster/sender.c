#include "proxy/purge/cluster/sender.h"

#include "proxy/base/clock.h"
#include "proxy/base/log.h"

#define TRIM_WARNING_INTERVAL (60 * SECOND)

/* A batch has at most BATCH_BYTES, which is far below any limit that Redis can be given. A purge with more is large,
 * and goes alone so that a failure can be blamed on it. */
enum { BATCH_BYTES = 64 * 1024, MOST_ATTEMPTS = 3 };

typedef struct {
    slice_t records[PURGE_STREAM_BATCH];
    purge_serial_t serials[PURGE_STREAM_BATCH];
    size_t count, bytes;
} batch_t;

static void take_batch(batch_t *batch, slice_t items)
{
    for (purge_item_t item; batch->count < PURGE_STREAM_BATCH && purge_item_take(&items, &item); batch->count++) {
        if (batch->count > 0 && batch->bytes + item.record.size > BATCH_BYTES)
            return;
        batch->records[batch->count] = item.record;
        batch->serials[batch->count] = item.serial;
        batch->bytes += item.record.size;
    }
}

static void note_appended(sender_t *sender, stream_position_t position, slice_t record)
{
    sender->last_sent = stream_mark_of(position, sender->follower->node, record);
}

static bool append(sender_t *sender, const slice_t *records, size_t count, stream_position_t *positions)
{
    const follower_t *follower = sender->follower;
    if (!purge_stream_append(sender->redis, follower->conf, follower->node, records, count, positions))
        return false;
    size_t last = count;
    while (last > 0 && !position_is_set(positions[last - 1]))
        last--;
    if (last > 0)
        note_appended(sender, positions[last - 1], records[last - 1]);
    return true;
}

static bool trim_and_append(sender_t *sender, slice_t record)
{
    const follower_t *follower = sender->follower;
    stream_position_t position;
    if (!purge_stream_trim_and_append(sender->redis, follower->conf, follower->node, record, &position))
        return false;
    note_appended(sender, position, record);
    sender->trims++;
    if (clock_now() >= sender->next_trim_warning) {
        log_warn("Redis is out of memory, so the older half of the stream of purges has been trimmed; raise its "
                 "`maxmemory` or lower `cluster.max_length`");
        sender->next_trim_warning = clock_now() + TRIM_WARNING_INTERVAL;
    }
    return true;
}

/* For a record that found Redis full. A trim for an earlier one may have made room since. */
static bool append_again(sender_t *sender, slice_t record)
{
    stream_position_t position;
    return append(sender, &record, 1, &position) && (position_is_set(position) || trim_and_append(sender, record));
}

static void mark_sent(sender_t *sender, const batch_t *batch, size_t count)
{
    if (count == 0)
        return;
    sender->sent += count;
    sender->rejections = 0;
    purger_mark_sent(sender->follower->purger, batch->serials[count - 1]);
}

/* A purge whose reply was lost is sent again, which costs a miss at most. */
static bool send_small(sender_t *sender, const batch_t *batch)
{
    stream_position_t positions[PURGE_STREAM_BATCH];
    if (!append(sender, batch->records, batch->count, positions))
        return false;
    size_t done = 0;
    while (done < batch->count && (position_is_set(positions[done]) || append_again(sender, batch->records[done])))
        done++;
    mark_sent(sender, batch, done);
    return done == batch->count;
}

static bool send_everything_instead(sender_t *sender, batch_t *batch)
{
    batch->records[0] = PURGE_RECORD_EVERYTHING;
    if (!send_small(sender, batch))
        return false;
    sender->oversized++;
    log_warn("Redis does not take a purge of %zu bytes, so the other nodes have been told to purge everything; see its "
             "`maxmemory`, `proto-max-bulk-len` and `client-query-buffer-limit`",
             batch->bytes);
    return true;
}

/* It is never forced into a full Redis, which it could keep full. Past Redis's other limits, the connection breaks. */
static bool send_large(sender_t *sender, batch_t *batch)
{
    stream_position_t position;
    if (sender->rejections >= MOST_ATTEMPTS)
        return send_everything_instead(sender, batch);
    if (!append(sender, batch->records, 1, &position)) {
        sender->rejections += !sender->redis->was_refused;
        return false;
    }
    if (position_is_set(position)) {
        mark_sent(sender, batch, 1);
        return true;
    }
    sender->rejections++;
    return trim_and_append(sender, PURGE_RECORD_NOTHING);
}

/* A new connection may lead to a Redis that never got what the last one acknowledged. The follower notices that if it
 * has read the entry. If it has not, perhaps no node has, and only the sender can tell. */
static bool check_history(sender_t *sender)
{
    follower_t *follower = sender->follower;
    stream_position_t head;
    stream_fate_t fate = FATE_KEPT;
    if (!purge_stream_head(sender->redis, follower->conf, &head))
        return false;
    if (sender->broken_traces >= MOST_ATTEMPTS) {
        fate = FATE_LOST;
    } else if (sender->last_sent.digest && sender->last_sent.digest != follower->last_own &&
               !purge_stream_trace(sender->redis, follower->conf, sender->last_sent, &fate)) {
        sender->broken_traces += !sender->redis->was_refused;
        return false;
    }
    if (fate != FATE_KEPT) {
        follower_purge_fleet(follower, sender->store);
        sender->last_sent = (stream_mark_t){0};
    }
    sender->broken_traces = 0;
    sender->redis->is_new = false;
    return true;
}

static bool ping(redis_t *redis)
{
    redis_send(redis, SLICE("PING"));
    redisReply *reply = redis_call(redis);
    bool has_answered = reply != NULL;
    freeReplyObject(reply);
    return has_answered;
}

bool sender_step(sender_t *sender)
{
    if (!redis_connect(sender->redis) || (sender->redis->is_new && !check_history(sender)))
        return false;
    purge_queue_t unsent = {0};
    batch_t batch = {0};
    purger_copy_unsent(sender->follower->purger, &unsent, PURGE_STREAM_BATCH);
    take_batch(&batch, buffer_slice(&unsent.items));
    bool has_succeeded = batch.count == 0            ? ping(sender->redis)
                         : batch.bytes > BATCH_BYTES ? send_large(sender, &batch)
                                                     : send_small(sender, &batch);
    purge_queue_free(&unsent);
    return has_succeeded;
}
