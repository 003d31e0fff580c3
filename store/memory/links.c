/* Puts entries into the index, the wheel and the policy, and takes them out. The index points at a key's newest
 * variant, and each variant at the next older. An unlinked entry keeps that pointer, since a reader may still be
 * following the chain through it. */
#include "store/memory/core.h"

entry_t *links_newest(const store_t *store, uint64_t key_hash, slice_t key)
{
    return index_find(&store->index, key_hash, key);
}

entry_t *links_variant(entry_t *newest, slice_t variant)
{
    while (newest && !slice_equal(entry_variant(newest), variant))
        newest = newest->older_variant;
    return newest;
}

/* Makes whatever points at `entry` point at `successor`. */
static void bypass(store_t *store, uint64_t key_hash, entry_t *entry, entry_t *successor)
{
    entry_t *newer = links_newest(store, key_hash, entry_key(entry));
    if (newer == entry) {
        index_replace(&store->index, key_hash, entry, successor);
        return;
    }
    while (newer->older_variant != entry)
        newer = newer->older_variant;
    newer->older_variant = successor;
}

/* A new entry counts as met by the traversals under way, so that they do not go round looking for it. */
static void prepare(const store_t *store, entry_t *entry)
{
    atomic_init(&entry->checked, store->purges.sequence);
    atomic_init(&entry->state, ENTRY_LINKED);
    for (size_t i = 0; i < TRAVERSAL_COUNT; i++)
        entry->marks[i] = store->traversals[i].mark;
}

static void enrol(store_t *store, entry_t *entry)
{
    wheel_turn(&store->wheel, store->now);
    wheel_schedule(&store->wheel, &entry->timer);
    store->entries++;
}

static void retire(store_t *store, entry_t *entry, entry_state_t state)
{
    wheel_cancel(&store->wheel, &entry->timer);
    store->entries--;
    entry->state = (uint8_t)state;
    store->retiring += policy_node_weight(&entry->node);
    epoch_retire_entry(&store->epochs, &entry->timer.link);
    for (size_t i = 0; i < TRAVERSAL_COUNT && state == ENTRY_REMOVED; i++)
        if (entry->marks[i] != store->traversals[i].mark && store->traversals[i].unmarked > 0)
            store->traversals[i].unmarked--;
}

void links_drop(store_t *store, entry_t *entry, removal_cause_t why)
{
    static const uint8_t miss_table[] = {[GONE_EVICTED] = STORE_MISS_EVICTED,
                                         [GONE_REJECTED] = STORE_MISS_NOT_ADMITTED,
                                         [GONE_EXPIRED] = STORE_MISS_EXPIRED,
                                         [GONE_PURGED] = STORE_MISS_PURGED};
    uint64_t key_hash = store_hash(store, entry_key(entry));
    bypass(store, key_hash, entry, entry->older_variant);
    policy_remove(store->policy, &entry->node);
    retire(store, entry, ENTRY_REMOVED);
    if (why != GONE_REMOVED)
        miss_table_write(&store->miss_table, key_hash, miss_table[why], store->now);
    store->evictions += why == GONE_EVICTED || why == GONE_REJECTED;
    store->expirations += why == GONE_EXPIRED;
    store->purged += why == GONE_PURGED;
}

void links_relocate(store_t *store, entry_t *entry)
{
    entry_t *copy = entry_copy(store, entry);
    if (!copy)
        return;
    purging_check_entry(store, entry);
    prepare(store, copy);
    atomic_init(&copy->is_purged, entry->is_purged);
    atomic_init(&copy->is_soft_purged, entry->is_soft_purged);
    atomic_init(&copy->older_variant, entry->older_variant);
    memcpy(copy->marks, entry->marks, sizeof copy->marks);
    bypass(store, store_hash(store, entry_key(entry)), entry, copy);
    policy_replace(store->policy, &entry->node, &copy->node);
    enrol(store, copy);
    retire(store, entry, ENTRY_MOVED);
    store->relocations++;
}

/* Returns the oldest variant, having checked each: a reader may reach it through a new entry without checking it. */
static entry_t *check_variants(const store_t *store, entry_t *newest, size_t *count)
{
    entry_t *oldest = NULL;
    *count = 0;
    for (entry_t *entry = newest; entry; entry = entry->older_variant, ++*count) {
        purging_check_entry(store, entry);
        oldest = entry;
    }
    return oldest;
}

static void replace(store_t *store, uint64_t key_hash, entry_t *newest, entry_t *old, entry_t *entry)
{
    atomic_init(&entry->older_variant, old == newest ? old->older_variant : newest);
    index_replace(&store->index, key_hash, newest, entry);
    if (old != newest)
        bypass(store, key_hash, old, old->older_variant);
    policy_replace(store->policy, &old->node, &entry->node);
    policy_hit(store->policy, &entry->node);
    retire(store, old, ENTRY_REMOVED);
}

static bool add(store_t *store, uint64_t key_hash, entry_t *newest, entry_t *entry)
{
    atomic_init(&entry->older_variant, newest);
    if (newest)
        index_replace(&store->index, key_hash, newest, entry);
    else if (!index_insert(&store->index, key_hash, entry))
        return false;
    policy_insert(store->policy, &entry->node);
    return true;
}

static store_result_t link_newest(store_t *store, uint64_t key_hash, entry_t *entry)
{
    entry_t *newest = links_newest(store, key_hash, entry_key(entry));
    entry_t *old = links_variant(newest, entry_variant(entry));
    size_t variants;
    entry_t *oldest = check_variants(store, newest, &variants);
    if (old)
        replace(store, key_hash, newest, old, entry);
    else if (!add(store, key_hash, newest, entry))
        return STORE_NO_ROOM;
    if (!old && variants == STORE_MAX_VARIANTS)
        links_drop(store, oldest, GONE_EVICTED);
    sizing_record(store->sizing, policy_node_hash(&entry->node), policy_node_weight(&entry->node), old != NULL);
    return STORE_STORED;
}

static store_result_t link_oldest(store_t *store, uint64_t key_hash, entry_t *entry, unsigned segment)
{
    entry_t *newest = links_newest(store, key_hash, entry_key(entry));
    if (links_variant(newest, entry_variant(entry)) || superseded_has(&store->superseded, key_hash) ||
        superseded_has(&store->superseded, policy_node_hash(&entry->node)))
        return STORE_PRESENT;
    size_t variants;
    entry_t *oldest = check_variants(store, newest, &variants);
    if (variants == STORE_MAX_VARIANTS || !policy_restore(store->policy, &entry->node, segment))
        return STORE_NO_ROOM;
    if (oldest) {
        oldest->older_variant = entry;
    } else if (!index_insert(&store->index, key_hash, entry)) {
        policy_remove(store->policy, &entry->node);
        return STORE_NO_ROOM;
    }
    return STORE_STORED;
}

/* `segment` is NULL for a put. The store takes over the reference if it links the entry. */
static store_result_t link_entry(store_t *store, const entry_draft_t *draft, uint64_t key_hash, entry_t *entry,
                                 const unsigned *segment)
{
    purge_level_t level = purge_history_check_fetch(&store->purges, draft->ticket, key_hash, draft->key, draft->tags);
    if (level == PURGE_HARD || (level == PURGE_SOFT && !segment))
        return STORE_PURGED;
    atomic_init(&entry->is_soft_purged, draft->is_soft_purged || level == PURGE_SOFT);
    maintenance_compact(store);
    uint64_t weight = policy_node_weight(&entry->node);
    /* The room for a kept body was found when it was kept. */
    bool has_room = draft->body.body && body_charge(draft->body.body) >= weight / 2;
    if (!has_room && !budget_has_headroom(store, weight, weight))
        return STORE_NO_ROOM;
    budget_set_capacity(store, weight);
    prepare(store, entry);
    store_result_t result =
        segment ? link_oldest(store, key_hash, entry, *segment) : link_newest(store, key_hash, entry);
    if (result == STORE_STORED) {
        enrol(store, entry);
        miss_table_write(&store->miss_table, key_hash, STORE_MISS_NONE, 0);
    }
    return result;
}

static store_result_t store_draft(store_thread_t *thread, const entry_draft_t *draft, const unsigned *segment,
                                  nanos_t now)
{
    store_t *store = thread->store;
    uint64_t key_hash = store_hash(store, draft->key);
    if (draft->body_size > store->limit)
        return STORE_NO_ROOM;
    entry_t *entry = entry_create(store, draft, store_identity(store, key_hash, draft->variant));
    if (!entry)
        return STORE_NO_ROOM;
    if (!segment)
        superseded_add(&store->superseded, policy_node_hash(&entry->node));
    store_lock(store, now);
    store_result_t result = link_entry(store, draft, key_hash, entry, segment);
    if (result == STORE_STORED) {
        /* Evicting gives up the lock, and another thread could then free the entry. */
        entry_retain(entry);
        if (!segment)
            budget_evict(store, policy_node_weight(&entry->node));
        if (entry->state == ENTRY_REMOVED)
            result = STORE_NOT_ADMITTED;
    }
    store_unlock(store, thread);
    entry_release(store, &entry);
    return result;
}

store_result_t store_put(store_thread_t *thread, const entry_draft_t *draft, nanos_t now)
{
    return store_draft(thread, draft, NULL, now);
}

store_result_t store_restore(store_thread_t *thread, const entry_draft_t *draft, unsigned segment_number, nanos_t now)
{
    return store_draft(thread, draft, &segment_number, now);
}

void store_supersede(store_t *store, slice_t key)
{
    if (store->superseded.bytes)
        superseded_add(&store->superseded, store_hash(store, key));
}

entry_t *links_current(const store_t *store, const entry_t *entry)
{
    if (entry->state == ENTRY_REMOVED)
        return NULL;
    slice_t key = entry_key(entry);
    entry_t *found = links_variant(links_newest(store, store_hash(store, key), key), entry_variant(entry));
    return found && found->born == entry->born ? found : NULL;
}

void store_remove(store_thread_t *thread, entry_t *entry)
{
    store_lock(thread->store, 0);
    entry_t *current = links_current(thread->store, entry);
    if (current)
        links_drop(thread->store, current, GONE_REMOVED);
    store_unlock(thread->store, thread);
}
