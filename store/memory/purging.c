/* What purges do to the entries in memory. */
#include "store/memory/core.h"
#include "store/purge/record.h"

enum {
    /* A cache of no more entries than this is swept before a purge returns. */
    SMALL_CACHE = 2048,
    SMALL_CACHE_BATCHES = 32,
};

/* Several threads may do this at once. The flags only ever rise, and are set before `checked` vouches for them; a late
 * write of an older number only causes another check. */
void purging_check_entry(const store_t *store, entry_t *entry)
{
    uint64_t since = entry->checked, latest = store->purges.latest_lazy;
    if (since >= latest)
        return;
    purge_level_t level = purge_history_check_entry(&store->purges, since, entry_key(entry), entry_tags(entry));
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
    if (!tags && purge_history_has_tags_since(&store->purges, ticket))
        return true;
    store_enter(thread);
    purge_level_t level =
        purge_history_check_fetch(&store->purges, ticket, store_hash(store, key), key, tags ? *tags : SLICE(""));
    store_leave(thread);
    return level != PURGE_NONE;
}

static void purge_variants(store_t *store, uint64_t key_hash, slice_t key, purge_level_t level)
{
    for (entry_t *entry = variants_newest(store, key_hash, key); entry; entry = entry->older_variant) {
        if (level == PURGE_HARD)
            links_drop(store, entry, GONE_PURGED);
        else
            entry->is_soft_purged = true;
    }
}

static void purge_name(store_t *store, purge_by_t by, slice_t name, purge_level_t level)
{
    purge_log_record_t record =
        purge_history_add(&store->purges, by, name, level, store->limit, &store->epochs, store->now);
    if (by == PURGE_BY_KEY)
        purge_variants(store, record.hash, name, level);
    purge_history_publish(&store->purges, by, &record);
}

static void purge_names(store_t *store, purge_by_t by, const slice_t *names, size_t count, purge_level_t level)
{
    for (size_t i = 0; i < count; i++) {
        purge_name(store, by, names[i], level);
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
    const purge_history_t *purges = &store->purges;
    purge_level_t level = purge->soft ? PURGE_SOFT : PURGE_HARD;
    store_lock(store, now);
    uint64_t latest_lazy = purges->latest_lazy;
    if (purge->all)
        purge_name(store, PURGE_BY_PREFIX, SLICE(""), level);
    purge_names(store, PURGE_BY_KEY, purge->keys, purge->key_count, level);
    purge_names(store, PURGE_BY_PREFIX, purge->prefixes, purge->prefix_count, level);
    purge_names(store, PURGE_BY_TAG, purge->tags, purge->tag_count, level);
    if (purges->latest_lazy != latest_lazy && !purge->soft && store->entries <= SMALL_CACHE)
        sweep_small_cache(store);
    /* A purge log may have grown. */
    budget_evict(store, 0);
    store_unlock(store, thread);
}

typedef struct {
    store_thread_t *thread;
    nanos_t now;
} target_t;

static void purge_part(const purge_t *purge, void *context)
{
    const target_t *target = context;
    store_purge(target->thread, purge, target->now);
}

bool purge_record_apply(store_thread_t *thread, slice_t record, nanos_t now)
{
    bool is_read = purge_record_read(record, purge_part, &(target_t){thread, now});
    if (!is_read)
        store_purge(thread, &(purge_t){.all = true}, now);
    return is_read;
}
