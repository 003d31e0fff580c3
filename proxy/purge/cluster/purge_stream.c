#include "proxy/purge/cluster/purge_stream.h"

#include "proxy/base/text.h"

/* A script runs as one step, so no other entry can come between the look at the head and the append. XINFO knows the
 * head even when that entry has been trimmed or deleted. With no node, the script only makes sure of a head. */
#define SCRIPT                                                                                                   \
    SLICE("local head = '0-0' "                                                                                  \
          "if redis.call('EXISTS', KEYS[1]) == 1 then "                                                          \
          "local info = redis.call('XINFO', 'STREAM', KEYS[1]) "                                                 \
          "for i = 1, #info, 2 do if info[i] == 'last-generated-id' then head = info[i + 1] end end "            \
          "end "                                                                                                 \
          "if ARGV[2] == '' and head ~= '0-0' then return head end "                                             \
          "return redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[1], '*', 'after', head, 'node', ARGV[2], 'purge', " \
          "ARGV[3])")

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

void purge_stream_send(redis_t *redis, const conf_cluster_t *conf, slice_t node, slice_t record)
{
    char length[TEXT_NUMBER_SIZE];
    redis_send(redis, SLICE("EVAL"), SCRIPT, SLICE("1"), slice_of(conf->stream),
               number_format(conf->max_length, length), node, record);
}

bool purge_stream_head(redis_t *redis, const conf_cluster_t *conf, stream_position_t *head)
{
    purge_stream_send(redis, conf, SLICE(""), PURGE_RECORD_NOTHING);
    redisReply *reply = redis_receive(redis);
    if (!reply)
        return false;
    bool is_understood = position_parse(redis_text(reply), head) && position_is_set(*head);
    freeReplyObject(reply);
    return is_understood || redis_fail(redis, UNEXPECTED);
}

static bool parse_entry(const redisReply *reply, stream_entry_t *entry)
{
    *entry = (stream_entry_t){0};
    const redisReply *fields = redis_element(reply, 1);
    for (size_t i = 0; i < redis_count(fields); i += 2) {
        slice_t name = redis_text(redis_element(fields, i)), value = redis_text(redis_element(fields, i + 1));
        if (slice_equal(name, SLICE("after")))
            entry->is_chained = position_parse(value, &entry->after);
        else if (slice_equal(name, SLICE("node")))
            entry->node = value;
        else if (slice_equal(name, SLICE("purge")))
            entry->record = value;
    }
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

bool purge_stream_read(redis_t *redis, const conf_cluster_t *conf, stream_position_t position, bool waits,
                       stream_batch_t *batch)
{
    char count_text[TEXT_NUMBER_SIZE], position_text[POSITION_TEXT_SIZE];
    slice_t count = number_format(PURGE_STREAM_BATCH, count_text), after = position_format(position, position_text);
    slice_t key = slice_of(conf->stream);
    if (waits)
        redis_send(redis, SLICE("XREAD"), SLICE("COUNT"), count, SLICE("BLOCK"), WAIT_MILLISECONDS, SLICE("STREAMS"),
                   key, after);
    else
        redis_send(redis, SLICE("XREAD"), SLICE("COUNT"), count, SLICE("STREAMS"), key, after);
    batch->reply = redis_receive(redis);
    if (!batch->reply)
        return false;
    if (parse_batch(batch))
        return true;
    freeReplyObject(batch->reply);
    return redis_fail(redis, UNEXPECTED);
}
