#include "proxy/purge/cluster/purge_stream.h"

#include <xxhash.h>

#include "proxy/base/text.h"

/* A script runs as one step, so no other entry can come between the look at the head and the append. XINFO knows the
 * head even when that entry has been trimmed or deleted. With no node, a script only makes sure of a head. */
#define FIND_HEAD                                                    \
    "local head, length, most = '0-0', 0, ARGV[1] "                  \
    "if redis.call('EXISTS', KEYS[1]) == 1 then "                    \
    "local info = redis.call('XINFO', 'STREAM', KEYS[1]) "           \
    "for i = 1, #info, 2 do "                                        \
    "if info[i] == 'last-generated-id' then head = info[i + 1] end " \
    "if info[i] == 'length' then length = info[i + 1] end "          \
    "end end "                                                       \
    "if ARGV[2] == '' and head ~= '0-0' then return head end "
#define HALVE "most = math.min(tonumber(most), math.floor(length / 2) + 1) "
#define APPEND \
    "return redis.call('XADD', KEYS[1], 'MAXLEN', most, '*', 'after', head, 'node', ARGV[2], 'purge', ARGV[3])"

#define APPEND_SCRIPT SLICE(FIND_HEAD APPEND)
/* A full Redis refuses an XADD, even one that would trim more than it adds. It takes it from a script that has written
 * already, as with XTRIM. For a user who may not XTRIM there is a flag, but only since Redis 7. */
#define TRIM_SCRIPT SLICE(FIND_HEAD HALVE "redis.pcall('XTRIM', KEYS[1], 'MAXLEN', most) " APPEND)
#define FLAGGED_TRIM_SCRIPT SLICE("#!lua flags=allow-oom\n" FIND_HEAD HALVE APPEND)

#define OUT_OF_MEMORY "OOM command not allowed"
#define WAIT_MILLISECONDS SLICE("500")
#define UNEXPECTED "its answer is not that of a Redis with streams"

int position_compare(stream_position_t a, stream_position_t b)
{
    if (a.milliseconds != b.milliseconds)
        return a.milliseconds < b.milliseconds ? -1 : 1;
    return (a.sequence > b.sequence) - (a.sequence < b.sequence);
}

bool position_is_set(stream_position_t position)
{
    return position.milliseconds != 0 || position.sequence != 0;
}

slice_t position_format(stream_position_t position, char text[POSITION_TEXT_SIZE])
{
    char *out = text_put_number(text, position.milliseconds);
    *out++ = '-';
    out = text_put_number(out, position.sequence);
    *out = '\0';
    return (slice_t){text, (size_t)(out - text)};
}

static bool position_parse(slice_t text, stream_position_t *position)
{
    return text_to_number(slice_split(&text, '-'), &position->milliseconds) &&
           text_to_number(text, &position->sequence);
}

static slice_t number_format(uint64_t number, char text[TEXT_NUMBER_SIZE])
{
    return (slice_t){text, (size_t)(text_put_number(text, number) - text)};
}

stream_mark_t stream_mark_of(stream_position_t position, slice_t node, slice_t record)
{
    uint64_t digest = XXH3_64bits(&position, sizeof position);
    digest = XXH3_64bits_withSeed(node.data, node.size, digest);
    return (stream_mark_t){position, XXH3_64bits_withSeed(record.data, record.size, digest) | 1};
}

static bool take_position(redis_t *redis, const redisReply *reply, stream_position_t *position)
{
    *position = (stream_position_t){0};
    if (reply->type == REDIS_REPLY_ERROR)
        return redis_error_has(reply, OUT_OF_MEMORY) || redis_fail(redis, reply->str);
    return (position_parse(redis_text(reply), position) && position_is_set(*position)) || redis_fail(redis, UNEXPECTED);
}

static bool run_script(redis_t *redis, const conf_cluster_t *conf, slice_t script, slice_t node, const slice_t *records,
                       size_t count, stream_position_t *positions)
{
    char length[TEXT_NUMBER_SIZE];
    for (size_t i = 0; i < count; i++)
        redis_send(redis, SLICE("EVAL"), script, SLICE("1"), slice_of(conf->stream),
                   number_format(conf->max_length, length), node, records[i]);
    redisReply *replies[PURGE_STREAM_BATCH];
    if (!redis_round_trip(redis, replies, count))
        return false;
    size_t taken = 0;
    while (taken < count && take_position(redis, replies[taken], &positions[taken]))
        taken++;
    redis_free_replies(replies, count);
    return taken == count;
}

bool purge_stream_append(redis_t *redis, const conf_cluster_t *conf, slice_t node, const slice_t *records, size_t count,
                         stream_position_t *positions)
{
    return run_script(redis, conf, APPEND_SCRIPT, node, records, count, positions);
}

bool purge_stream_trim_and_append(redis_t *redis, const conf_cluster_t *conf, slice_t node, slice_t record,
                                  stream_position_t *position)
{
    if (!run_script(redis, conf, TRIM_SCRIPT, node, &record, 1, position))
        return false;
    if (position_is_set(*position))
        return true;
    if (!run_script(redis, conf, FLAGGED_TRIM_SCRIPT, node, &record, 1, position) && !redis->was_refused)
        return false;
    return (redis->connection && position_is_set(*position)) ||
           redis_fail(redis, "it is out of memory, and does not let the stream be trimmed; allow the user XTRIM");
}

bool purge_stream_head(redis_t *redis, const conf_cluster_t *conf, stream_position_t *head)
{
    slice_t nothing = PURGE_RECORD_NOTHING;
    return purge_stream_append(redis, conf, SLICE(""), &nothing, 1, head) &&
           (position_is_set(*head) || purge_stream_trim_and_append(redis, conf, SLICE(""), nothing, head));
}

static bool parse_entry(const redisReply *reply, stream_entry_t *entry)
{
    const redisReply *fields = redis_element(reply, 1);
    *entry =
        (stream_entry_t){.node = redis_field(fields, SLICE("node")), .record = redis_field(fields, SLICE("purge"))};
    entry->is_chained = position_parse(redis_field(fields, SLICE("after")), &entry->after);
    return position_parse(redis_text(redis_element(reply, 0)), &entry->position);
}

/* The reply is nil, or a list of one stream: its name and its entries. */
static bool parse_batch(stream_batch_t *batch)
{
    const redisReply *entries = redis_element(redis_element(batch->reply, 0), 1);
    if (redis_count(entries) > PURGE_STREAM_BATCH)
        return false;
    for (batch->count = 0; batch->count < redis_count(entries); batch->count++)
        if (!parse_entry(redis_element(entries, batch->count), &batch->entries[batch->count]))
            return false;
    return batch->count > 0 || batch->reply->type == REDIS_REPLY_NIL;
}

static bool read_entries(redis_t *redis, const conf_cluster_t *conf, stream_position_t position, size_t most,
                         bool waits, stream_batch_t *batch)
{
    char count_text[TEXT_NUMBER_SIZE], position_text[POSITION_TEXT_SIZE];
    slice_t count = number_format(most, count_text), after = position_format(position, position_text);
    slice_t key = slice_of(conf->stream);
    if (waits)
        redis_send(redis, SLICE("XREAD"), SLICE("COUNT"), count, SLICE("BLOCK"), WAIT_MILLISECONDS, SLICE("STREAMS"),
                   key, after);
    else
        redis_send(redis, SLICE("XREAD"), SLICE("COUNT"), count, SLICE("STREAMS"), key, after);
    batch->reply = redis_call(redis);
    if (!batch->reply)
        return false;
    if (parse_batch(batch))
        return true;
    freeReplyObject(batch->reply);
    return redis_fail(redis, UNEXPECTED);
}

bool purge_stream_read(redis_t *redis, const conf_cluster_t *conf, stream_position_t position, bool waits,
                       stream_batch_t *batch)
{
    return read_entries(redis, conf, position, PURGE_STREAM_BATCH, waits, batch);
}

static stream_position_t position_before(stream_position_t position)
{
    return (stream_position_t){position.milliseconds - (position.sequence == 0), position.sequence - 1};
}

/* `last` is the stream's last entry up to the marked one's id, as far as is known. */
static stream_fate_t fate_by(stream_mark_t mark, stream_position_t last)
{
    return position_is_set(last) && position_compare(last, mark.position) < 0 ? FATE_LOST : FATE_KEPT;
}

bool purge_stream_trace(redis_t *redis, const conf_cluster_t *conf, stream_mark_t mark, stream_fate_t *fate)
{
    stream_position_t head;
    stream_batch_t batch = {0};
    if (!purge_stream_head(redis, conf, &head) ||
        !read_entries(redis, conf, position_before(mark.position), 1, false, &batch))
        return false;
    const stream_entry_t *entry = &batch.entries[0];
    if (batch.count == 0)
        *fate = fate_by(mark, head);
    else if (position_compare(entry->position, mark.position) != 0)
        *fate = fate_by(mark, entry->after);
    else if (stream_mark_of(entry->position, entry->node, entry->record).digest != mark.digest)
        *fate = FATE_REPLACED;
    else
        *fate = FATE_KEPT;
    freeReplyObject(batch.reply);
    return true;
}
