/* Each purged name gets the next sequence number and a record in a purge log. An entry or a ticket is checked by the
 * records after its own number. */
#include "store/base/varint.h"
#include "store/memory/core.h"

enum {
    /* Each of the three purge logs may take this part of the memory. */
    PURGE_LOG_SHARE_DIVISOR = 32,
    /* A cache of no more entries than this is swept before a purge returns. */
    SMALL_CACHE = 2048,
    SMALL_CACHE_BATCHES = 32,
};

/* A fetch that takes longer than this may be refused for a purge of something else. */
static const nanos_t REMEMBERED_FOR = 15 * MINUTE;

static purge_level_t severer(purge_level_t a, purge_level_t b)
{
    return a > b ? a : b;
}

static purge_level_t check_tags(const store_t *store, slice_t tags, uint64_t since)
{
    const purge_log_t *log = &store->purges.tags;
    purge_level_t level = PURGE_NONE;
    if (purge_log_latest(log) <= since)
        return level;
    for (slice_t tag; level != PURGE_HARD && varint_take_slice(&tags, &tag);)
        level = severer(level, purge_log_level(log, store_hash(store, tag), since));
    return level;
}

static purge_level_t check_prefixes(const store_t *store, slice_t key, uint64_t since)
{
    const purges_t *purges = &store->purges;
    purge_level_t level = PURGE_NONE;
    if (purge_log_latest(&purges->prefixes) <= since)
        return level;
    size_t longest = purges->longest_prefix;
    for (size_t size = 0; size <= MIN(key.size, longest) && level != PURGE_HARD; size++) {
        if (purges->latest_by_length[size % PREFIX_LENGTH_CLASSES] <= since)
            continue;
        level = severer(level, purge_log_level(&purges->prefixes, store_hash(store, slice_first(key, size)), since));
    }
    return level;
}

purge_level_t purges_check_draft(const store_t *store, store_ticket_t ticket, uint64_t key_hash, slice_t key,
                                 slice_t tags)
{
    purge_level_t level = purge_log_level(&store->purges.keys, key_hash, ticket);
    return severer(level, severer(check_prefixes(store, key, ticket), check_tags(store, tags, ticket)));
}

/* Several threads may do this at once. The flags only ever rise, and are set before `checked` vouches for them; a late
 * write of an older number only causes another check. */
void purges_check(const store_t *store, entry_t *entry)
{
    uint64_t since = entry->checked, latest = store->purges.latest_lazy;
    if (since >= latest)
        return;
    purge_level_t level =
        severer(check_prefixes(store, entry_key(entry), since), check_tags(store, entry_tags(entry), since));
    if (level != PURGE_NONE)
        *(level == PURGE_HARD ? &entry->is_purged : &entry->is_soft_purged) = true;
    atomic_store_explicit(&entry->checked, latest, memory_order_release);
}

store_ticket_t store_ticket(const store_t *store)
{
    return store->purges.sequence;
}

bool store_purged_since(store_thread_t *thread, store_ticket_t ticket, slice_t key, const slice_t *tags)
{
    const store_t *store = thread->store;
    if (store_ticket(store) == ticket)
        return false;
    if (!tags && purge_log_latest(&store->purges.tags) > ticket)
        return true;
    store_enter(thread);
    purge_level_t level = purges_check_draft(store, ticket, store_hash(store, key), key, tags ? *tags : SLICE(""));
    store_leave(thread);
    return level != PURGE_NONE;
}

static void purge_variants(store_t *store, uint64_t key_hash, slice_t key, purge_level_t level)
{
    for (entry_t *entry = links_newest(store, key_hash, key); entry; entry = entry->older_variant) {
        if (level == PURGE_HARD)
            links_drop(store, entry, GONE_PURGED);
        else
            entry->is_soft_purged = true;
    }
}

static void note_prefix_length(purges_t *purges, size_t size, uint64_t sequence)
{
    purges->latest_by_length[size % PREFIX_LENGTH_CLASSES] = sequence;
    if (size > purges->longest_prefix)
        purges->longest_prefix = size;
}

/* The sequence number is published last: whoever reads it then finds the purge in force. */
static void purge_name(store_t *store, purge_log_t *log, slice_t name, purge_level_t level)
{
    purges_t *purges = &store->purges;
    purge_log_record_t record = {store_hash(store, name), purges->sequence + 1, level, store->now};
    if (log == &purges->prefixes)
        note_prefix_length(purges, name.size, record.sequence);
    purge_log_add(log, &record, store->limit / PURGE_LOG_SHARE_DIVISOR, &store->epochs);
    if (log == &purges->keys)
        purge_variants(store, record.hash, name, level);
    else
        purges->latest_lazy = record.sequence;
    purges->sequence = record.sequence;
}

static void purge_names(store_t *store, purge_log_t *log, const slice_t *names, size_t count, purge_level_t level)
{
    for (size_t i = 0; i < count; i++) {
        purge_name(store, log, names[i], level);
        if ((i + 1) % WORK_BATCH == 0)
            store_yield(store);
    }
}

static void sweep_small_cache(store_t *store)
{
    store->sweep.rests_until = 0;
    for (size_t i = 0; i < SMALL_CACHE_BATCHES && maintenance_sweep(store); i++)
        store_yield(store);
}

void store_purge(store_thread_t *thread, const purge_t *purge, nanos_t now)
{
    store_t *store = thread->store;
    purges_t *purges = &store->purges;
    purge_level_t level = purge->soft ? PURGE_SOFT : PURGE_HARD;
    store_lock(store, now);
    uint64_t latest_lazy = purges->latest_lazy;
    if (purge->all)
        purge_name(store, &purges->prefixes, SLICE(""), level);
    purge_names(store, &purges->keys, purge->keys, purge->key_count, level);
    purge_names(store, &purges->prefixes, purge->prefixes, purge->prefix_count, level);
    purge_names(store, &purges->tags, purge->tags, purge->tag_count, level);
    if (purges->latest_lazy != latest_lazy && !purge->soft && store->entries <= SMALL_CACHE)
        sweep_small_cache(store);
    /* A purge log may have grown. */
    budget_evict(store, 0);
    store_unlock(store, thread);
}

uint64_t purges_memory(const purges_t *purges)
{
    return purges->keys.memory + purges->tags.memory + purges->prefixes.memory;
}

void purges_forget_old(store_t *store)
{
    nanos_t before = store->now - REMEMBERED_FOR;
    purge_log_forget(&store->purges.keys, UINT64_MAX, before, &store->epochs);
    purge_log_forget(&store->purges.tags, store->sweep.done, before, &store->epochs);
    purge_log_forget(&store->purges.prefixes, store->sweep.done, before, &store->epochs);
}
