#include "store/purge/history.h"

#include "store/base/varint.h"

/* Each purge log may take this part of the cache's memory. */
enum { LOG_SHARE_DIVISOR = 32 };

/* A fetch that takes longer than this may go unstored because of an unrelated purge that has been forgotten. */
static const nanos_t REMEMBERED_FOR = 15 * MINUTE;

void purge_history_destroy(purge_history_t *history)
{
    for (purge_by_t by = 0; by < PURGE_BY_COUNT; by++)
        purge_log_destroy(&history->logs[by]);
}

uint64_t purge_history_memory(const purge_history_t *history)
{
    uint64_t memory = 0;
    for (purge_by_t by = 0; by < PURGE_BY_COUNT; by++)
        memory += history->logs[by].memory;
    return memory;
}

static void record_prefix_length(purge_history_t *history, size_t size, uint64_t sequence)
{
    history->latest_by_length[size % PREFIX_LENGTH_CLASSES] = sequence;
    if (size > history->longest_prefix)
        history->longest_prefix = size;
}

purge_log_record_t purge_history_add(purge_history_t *history, purge_by_t by, slice_t name, purge_level_t level,
                                     uint64_t memory, epochs_t *epochs, nanos_t now)
{
    purge_log_record_t record = {hash_bytes(history->secret, name), history->sequence + 1, level, now};
    if (by == PURGE_BY_PREFIX)
        record_prefix_length(history, name.size, record.sequence);
    purge_log_add(&history->logs[by], &record, memory / LOG_SHARE_DIVISOR, epochs);
    return record;
}

void purge_history_publish(purge_history_t *history, purge_by_t by, const purge_log_record_t *record)
{
    if (by != PURGE_BY_KEY)
        history->latest_lazy = record->sequence;
    history->sequence = record->sequence;
}

void purge_history_forget_old(purge_history_t *history, uint64_t swept, epochs_t *epochs, nanos_t now)
{
    for (purge_by_t by = 0; by < PURGE_BY_COUNT; by++)
        purge_log_forget(&history->logs[by], by == PURGE_BY_KEY ? UINT64_MAX : swept, now - REMEMBERED_FOR, epochs);
}

static purge_level_t severer(purge_level_t a, purge_level_t b)
{
    return a > b ? a : b;
}

bool purge_history_has_tags_since(const purge_history_t *history, store_ticket_t ticket)
{
    return purge_log_latest(&history->logs[PURGE_BY_TAG]) > ticket;
}

static purge_level_t check_tags(const purge_history_t *history, slice_t tags, uint64_t since)
{
    purge_level_t level = PURGE_NONE;
    if (!purge_history_has_tags_since(history, since))
        return level;
    for (slice_t tag; level != PURGE_HARD && varint_take_slice(&tags, &tag);)
        level = severer(level, purge_log_level(&history->logs[PURGE_BY_TAG], hash_bytes(history->secret, tag), since));
    return level;
}

static purge_level_t check_prefixes(const purge_history_t *history, slice_t key, uint64_t since)
{
    const purge_log_t *log = &history->logs[PURGE_BY_PREFIX];
    purge_level_t level = PURGE_NONE;
    if (purge_log_latest(log) <= since)
        return level;
    size_t longest = history->longest_prefix;
    for (size_t size = 0; size <= MIN(key.size, longest) && level != PURGE_HARD; size++) {
        if (history->latest_by_length[size % PREFIX_LENGTH_CLASSES] <= since)
            continue;
        level = severer(level, purge_log_level(log, hash_bytes(history->secret, slice_first(key, size)), since));
    }
    return level;
}

purge_level_t purge_history_check_entry(const purge_history_t *history, uint64_t since, slice_t key, slice_t tags)
{
    return severer(check_prefixes(history, key, since), check_tags(history, tags, since));
}

purge_level_t purge_history_check_fetch(const purge_history_t *history, store_ticket_t ticket, uint64_t key_hash,
                                        slice_t key, slice_t tags)
{
    purge_level_t level = purge_log_level(&history->logs[PURGE_BY_KEY], key_hash, ticket);
    return severer(level, purge_history_check_entry(history, ticket, key, tags));
}
