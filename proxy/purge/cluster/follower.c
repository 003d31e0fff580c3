#include "proxy/purge/cluster/follower.h"

#include "proxy/base/clock.h"
#include "proxy/base/log.h"

enum { MOST_BROKEN_READS = 3 };

static void count_drop(follower_t *follower, const char *reason)
{
    if (!atomic_exchange(&follower->has_warned, true))
        log_warn("dropping the whole cache: %s", reason);
    follower->drops++;
}

static void drop_cache(follower_t *follower, const char *reason)
{
    purger_apply_remote(follower->purger, follower->store, PURGE_RECORD_EVERYTHING, clock_now());
    count_drop(follower, reason);
}

void follower_purge_fleet(follower_t *follower, store_thread_t *store)
{
    purger_apply(follower->purger, store, &(purge_t){.all = true}, clock_now());
    count_drop(follower, "Redis has lost the latest purges in its stream");
}

/* The stream goes on from `other`, and not from this node's position, so purges may have been missed and the cache is
 * dropped. If `other` is earlier, Redis has lost its latest entries, as after a failover. */
static void bridge_gap(follower_t *follower, stream_position_t other)
{
    if (position_is_set(other) && position_compare(other, follower->position) < 0)
        follower_purge_fleet(follower, follower->store);
    else
        drop_cache(follower, "the stream of purges has been trimmed or lost past this node's position");
}

static void apply(follower_t *follower, const stream_entry_t *entry)
{
    if (slice_equal(entry->node, follower->node) || slice_equal(entry->record, PURGE_RECORD_NOTHING))
        return;
    if (purger_apply_remote(follower->purger, follower->store, entry->record, clock_now()))
        follower->has_warned = false;
    else
        count_drop(follower, "the stream has a purge that this release cannot read");
    follower->received++;
}

static void follow(follower_t *follower, const stream_entry_t *entry)
{
    if (!entry->is_chained) {
        drop_cache(follower, "the stream of purges has an entry that no crema wrote");
    } else {
        if (position_compare(entry->after, follower->position) != 0)
            bridge_gap(follower, entry->after);
        apply(follower, entry);
    }
    follower->position = entry->position;
    follower->last_read = stream_mark_of(entry->position, entry->node, entry->record);
    if (slice_equal(entry->node, follower->node))
        follower->last_own = follower->last_read.digest;
}

static void move_to(follower_t *follower, stream_position_t position)
{
    follower->position = position;
    purger_set_position(follower->purger, position);
}

/* Goes on from an entry that it has not read. */
static void skip_to(follower_t *follower, stream_position_t position)
{
    follower->last_read = (stream_mark_t){0};
    follower->broken_reads = 0;
    move_to(follower, position);
}

static bool note_failed_read(follower_t *follower)
{
    follower->broken_reads += !follower->redis->was_refused;
    return false;
}

static bool read_batch(follower_t *follower, bool waits, size_t *count)
{
    stream_batch_t batch;
    if (!purge_stream_read(follower->redis, follower->conf, follower->position, waits, &batch))
        return note_failed_read(follower);
    follower->broken_reads = 0;
    for (size_t i = 0; i < batch.count; i++)
        follow(follower, &batch.entries[i]);
    if (batch.count > 0)
        move_to(follower, follower->position);
    freeReplyObject(batch.reply);
    follower->is_at_head = batch.count < PURGE_STREAM_BATCH;
    *count = batch.count;
    return true;
}

/* An empty read may mean that nothing was purged, or that the stream's last entries were deleted. They were if its head
 * is not this node's position, and a read made after asking for the head is still empty. */
static bool check_head(follower_t *follower)
{
    stream_position_t head;
    size_t count = 0;
    if (!purge_stream_head(follower->redis, follower->conf, &head))
        return false;
    follower->is_at_head = true;
    if (position_compare(head, follower->position) == 0) {
        follower->has_warned = false;
        return true;
    }
    if (position_is_set(follower->position) && !read_batch(follower, false, &count))
        return false;
    if (count > 0) {
        /* Later entries than these may be gone too. */
        follower->is_at_head = position_compare(follower->position, head) >= 0;
        return true;
    }
    if (position_is_set(follower->position))
        bridge_gap(follower, head);
    else if (follower->may_have_entries)
        drop_cache(follower, "this node has entries from before it first reached Redis");
    skip_to(follower, head);
    return true;
}

/* A Redis that tells the head, and yet hangs up on every read, has entries that are too large for its limits. */
static void skip_unreadable(follower_t *follower, stream_position_t head)
{
    if (position_compare(head, follower->position) < 0)
        bridge_gap(follower, head);
    else if (position_compare(head, follower->position) > 0)
        drop_cache(follower, "Redis breaks the connection rather than send the next purges; see its "
                             "`client-output-buffer-limit`");
    skip_to(follower, head);
}

/* A new connection may lead to a Redis with another history, in which this node's position names another entry. Other
 * differences show in the reads that follow. */
static bool check_history(follower_t *follower)
{
    stream_position_t head;
    stream_fate_t fate = FATE_KEPT;
    if (!purge_stream_head(follower->redis, follower->conf, &head))
        return false;
    if (follower->broken_reads >= MOST_BROKEN_READS)
        skip_unreadable(follower, head);
    if (follower->last_read.digest && !purge_stream_trace(follower->redis, follower->conf, follower->last_read, &fate))
        return note_failed_read(follower);
    if (fate == FATE_REPLACED) {
        follower_purge_fleet(follower, follower->store);
        skip_to(follower, head);
    }
    follower->redis->is_new = false;
    return true;
}

bool follower_step(follower_t *follower)
{
    size_t count = 0;
    bool is_connected = redis_connect(follower->redis) && (!follower->redis->is_new || check_history(follower));
    is_connected = is_connected && (!follower->is_at_head || read_batch(follower, true, &count));
    is_connected = is_connected && (count > 0 || check_head(follower));
    follower->is_at_head &= is_connected;
    return is_connected;
}
