/* What purges do to the entries in memory. */
#include "store/memory/core.h"
#include "store/purge/record.h"
#include "store/purge/url.h"

enum {
    /* A cache of no more entries than this is swept before a purge returns. */
    SMALL_CACHE = 2048,
    SMALL_CACHE_BATCHES = 32,
};

/* Several threads may do this at once. The flags only ever rise, and are set before `checked` vouches for them; a late
 * write of an older number only causes another check. */
bool purging_check_entry(const store_t *store, entry_t *entry, size_t *steps)
{
    const purge_history_t *purges = &store->purges;
    uint64_t since = entry->checked, latest = purges->sequence;
    if (since >= latest || entry_is_purged(entry))
        return true;
    slice_t tags = entry_tags(entry), head = entry_head(entry);
    purge_subject_t subject = {entry_key(entry), &tags, &head, store->head_reader};
    unsigned levels = purge_history_check_names(purges, since, &subject, entry->has_plain_key);
    if (levels != PURGE_HARD && purge_history_has_patterns_since(purges, since)) {
        if (!steps)
            return false;
        levels |= purge_history_check_patterns(purges, since, &subject, steps);
    }
    if (levels)
        entry->purged |= (uint8_t)levels;
    atomic_store_explicit(&entry->checked, latest, memory_order_release);
    return true;
}

bool store_vouches_for(const store_t *store, entry_t *entry)
{
    return entry->state == ENTRY_LINKED && purging_check_entry(store, entry, NULL) && !entry->purged;
}

purge_level_t purging_check_fetch(store_thread_t *thread, store_ticket_t ticket, const purge_subject_t *subject)
{
    if (store_ticket(thread->store) == ticket)
        return PURGE_NONE;
    store_enter(thread);
    purge_level_t level = purge_history_check_fetch(&thread->store->purges, ticket, subject);
    store_leave(thread);
    return level;
}

store_ticket_t store_ticket(const store_t *store)
{
    return store->purges.sequence;
}

bool store_response_purged_since(store_thread_t *thread, store_ticket_t ticket, const purge_subject_t *response)
{
    return purging_check_fetch(thread, ticket, response) != PURGE_NONE;
}

bool store_purged_since(store_thread_t *thread, store_ticket_t ticket, slice_t key, const slice_t *tags)
{
    return store_response_purged_since(thread, ticket, &(purge_subject_t){.key = key, .tags = tags});
}

static purge_terms_t terms_of(store_t *store, purge_level_t level)
{
    return (purge_terms_t){level, store->limit, &store->epochs, store->now};
}

/* The purge may have hidden many entries, whose memory is worth a sweep now. */
static void publish_for_sweep(store_t *store)
{
    purge_history_publish(&store->purges);
    store->sweep.wanted = store->purges.sequence;
}

static void purge_variants(store_t *store, slice_t key, purge_level_t level)
{
    for (entry_t *entry = variants_newest(store, store_hash(store, key), key); entry; entry = entry->older_variant) {
        if (level == PURGE_HARD)
            links_drop(store, entry, GONE_PURGED);
        else
            entry->purged |= PURGE_SOFT;
    }
}

static void purge_name(store_t *store, purge_by_t by, slice_t name, purge_level_t level)
{
    normal_url_t normal;
    purge_terms_t terms = terms_of(store, level);
    if (purge_history_add(&store->purges, by, name, &terms, &normal) == PURGE_BY_URL) {
        slice_t spelled = by == PURGE_BY_PREFIX ? purge_url_of(name) : name;
        purge_variants(store, normal.url, level);
        if (!slice_equal(spelled, normal.url))
            purge_variants(store, spelled, level);
    }
    if (by == PURGE_BY_URL)
        purge_history_publish(&store->purges);
    else
        publish_for_sweep(store);
    free(normal.block);
}

static void purge_names(store_t *store, purge_by_t by, const slice_t *names, size_t count, purge_level_t level)
{
    for (size_t i = 0; i < count; i++) {
        purge_name(store, by, names[i], level);
        if ((i + 1) % WORK_BATCH == 0)
            store_yield(store);
    }
}

/* Gives up the lock while it compiles. */
static void purge_pattern(store_t *store, slice_t conditions, purge_level_t level)
{
    store_unlock(store, NULL);
    purge_pattern_t *pattern = purge_pattern_compile(conditions);
    store_lock(store, 0);
    purge_terms_t terms = terms_of(store, level);
    purge_history_add_pattern(&store->purges, pattern, &terms);
    publish_for_sweep(store);
}

static void sweep_small_cache(store_thread_t *thread)
{
    thread->store->sweep.rests_until = 0;
    for (size_t i = 0; i < SMALL_CACHE_BATCHES && maintenance_sweep(thread); i++)
        store_yield(thread->store);
}

void store_purge(store_thread_t *thread, const purge_t *purge, nanos_t now)
{
    store_t *store = thread->store;
    purge_level_t level = purge->soft ? PURGE_SOFT : PURGE_HARD;
    store_lock(store, now);
    uint64_t wanted = store->sweep.wanted;
    if (purge->all)
        purge_name(store, PURGE_BY_PREFIX, SLICE(""), level);
    purge_names(store, PURGE_BY_URL, purge->keys, purge->key_count, level);
    purge_names(store, PURGE_BY_PREFIX, purge->prefixes, purge->prefix_count, level);
    purge_names(store, PURGE_BY_TAG, purge->tags, purge->tag_count, level);
    for (size_t i = 0; i < purge->pattern_count; i++)
        purge_pattern(store, purge->patterns[i], level);
    if (store->entries <= SMALL_CACHE && !purge->soft && (store->sweep.wanted != wanted || maintenance_lags(store)))
        sweep_small_cache(thread);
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
