#include "proxy/purge/cluster/follower.h"

#include "proxy/base/clock.h"
#include "proxy/base/log.h"

static void count_drop(follower_t *follower, const char *reason)
{
    if (!follower->has_warned)
        log_warn("dropping the whole cache: %s", reason);
    follower->has_warned = true;
    follower->drops++;
}

static void drop_cache(follower_t *follower, const char *reason)
{
    purger_apply_remote(follower->purger, follower->store, PURGE_RECORD_EVERYTHING, clock_now());
    count_drop(follower, reason);
}

/* The stream goes on from `other`, and not from this node's position, so purges may have been missed and the cache is
 * dropped. If `other` is earlier, Redis has lost its latest entries, as after a failover. Nodes that had not read those
 * see no gap, so this one sends them a purge of everything. */
static void bridge_gap(follower_t *follower, stream_position_t other)
{
    if (position_is_set(other) && position_compare(other, follower->position) < 0) {
        purger_apply(follower->purger, follower->store, &(purge_t){.all = true}, clock_now());
        count_drop(follower, "Redis has lost the latest purges in its stream");
    } else {
        drop_cache(follower, "the stream of purges has been trimmed or lost past this node's position");
    }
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
}

static void move_to(follower_t *follower, stream_position_t position)
{
    follower->position = position;
    purger_set_position(follower->purger, position);
}

static bool read_batch(follower_t *follower, bool waits, size_t *count)
{
    stream_batch_t batch;
    if (!purge_stream_read(follower->redis, follower->conf, follower->position, waits, &batch))
        return false;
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
    move_to(follower, head);
    return true;
}

bool follower_step(follower_t *follower)
{
    size_t count = 0;
    bool is_connected = !follower->is_at_head || read_batch(follower, true, &count);
    is_connected = is_connected && (count > 0 || check_head(follower));
    follower->is_at_head &= is_connected;
    return is_connected;
}
