/* Each purged name gets the next sequence number and a record in a ledger. An entry or a ticket is judged by the
 * records after its own number. */
#include "store/core.h"
#include "store/varint.h"

enum {
    /* Each of the three ledgers may take this part of the memory. */
    LEDGER_SHARE_DIVISOR = 32,
    /* A cache of no more entries than this is swept before a purge returns. */
    SMALL_CACHE = 2048,
    SMALL_CACHE_SLICES = 32,
};

/* A fetch that takes longer than this may be refused for a purge of something else. */
static const nanos_t REMEMBERED_FOR = 15 * MINUTE;

static verdict_t severer(verdict_t a, verdict_t b)
{
    return a > b ? a : b;
}

static verdict_t judge_tags(const store_t *store, slice_t tags, uint64_t since)
{
    const ledger_t *ledger = &store->purges.tags;
    verdict_t verdict = VERDICT_CLEAR;
    if (ledger_latest(ledger) <= since)
        return verdict;
    for (slice_t tag; verdict != VERDICT_HARD && varint_take_slice(&tags, &tag);)
        verdict = severer(verdict, ledger_judge(ledger, store_hash(store, tag), since));
    return verdict;
}

static verdict_t judge_prefixes(const store_t *store, slice_t key, uint64_t since)
{
    const purges_t *purges = &store->purges;
    verdict_t verdict = VERDICT_CLEAR;
    if (ledger_latest(&purges->prefixes) <= since)
        return verdict;
    size_t longest = purges->longest_prefix;
    for (size_t size = 0; size <= MIN(key.size, longest) && verdict != VERDICT_HARD; size++) {
        if (purges->latest_by_length[size % PREFIX_LENGTH_CLASSES] <= since)
            continue;
        verdict = severer(verdict, ledger_judge(&purges->prefixes, store_hash(store, slice_first(key, size)), since));
    }
    return verdict;
}

verdict_t purges_judge_draft(const store_t *store, store_ticket_t ticket, uint64_t key_hash, slice_t key, slice_t tags)
{
    verdict_t verdict = ledger_judge(&store->purges.keys, key_hash, ticket);
    return severer(verdict, severer(judge_prefixes(store, key, ticket), judge_tags(store, tags, ticket)));
}

/* Several threads may do this at once. The flags only ever rise, and are set before `judged` vouches for them; a late
 * write of an older number only causes another judgement. */
void purges_judge(const store_t *store, entry_t *entry)
{
    uint64_t since = entry->judged, latest = store->purges.latest_lazy;
    if (since >= latest)
        return;
    verdict_t verdict =
        severer(judge_prefixes(store, entry_key(entry), since), judge_tags(store, entry_tags(entry), since));
    if (verdict != VERDICT_CLEAR)
        *(verdict == VERDICT_HARD ? &entry->is_purged : &entry->is_soft_purged) = true;
    atomic_store_explicit(&entry->judged, latest, memory_order_release);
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
    if (!tags && ledger_latest(&store->purges.tags) > ticket)
        return true;
    store_enter(thread);
    verdict_t verdict = purges_judge_draft(store, ticket, store_hash(store, key), key, tags ? *tags : SLICE(""));
    store_leave(thread);
    return verdict != VERDICT_CLEAR;
}

static void purge_variants(store_t *store, uint64_t key_hash, slice_t key, verdict_t verdict)
{
    for (entry_t *entry = links_newest(store, key_hash, key); entry; entry = entry->older_variant) {
        if (verdict == VERDICT_HARD)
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
static void purge_name(store_t *store, ledger_t *ledger, slice_t name, verdict_t verdict)
{
    purges_t *purges = &store->purges;
    ledger_record_t record = {store_hash(store, name), purges->sequence + 1, verdict, store->now};
    if (ledger == &purges->prefixes)
        note_prefix_length(purges, name.size, record.sequence);
    ledger_add(ledger, &record, store->limit / LEDGER_SHARE_DIVISOR, &store->grace);
    if (ledger == &purges->keys)
        purge_variants(store, record.hash, name, verdict);
    else
        purges->latest_lazy = record.sequence;
    purges->sequence = record.sequence;
}

static void purge_names(store_t *store, ledger_t *ledger, const slice_t *names, size_t count, verdict_t verdict)
{
    for (size_t i = 0; i < count; i++) {
        purge_name(store, ledger, names[i], verdict);
        if ((i + 1) % SLICE_OF_WORK == 0)
            store_yield(store);
    }
}

static void sweep_small_cache(store_t *store)
{
    store->sweep.rests_until = 0;
    for (size_t i = 0; i < SMALL_CACHE_SLICES && upkeep_sweep(store); i++)
        store_yield(store);
}

void store_purge(store_thread_t *thread, const purge_t *purge, nanos_t now)
{
    store_t *store = thread->store;
    purges_t *purges = &store->purges;
    verdict_t verdict = purge->soft ? VERDICT_SOFT : VERDICT_HARD;
    store_lock(store, now);
    uint64_t latest_lazy = purges->latest_lazy;
    if (purge->all)
        purge_name(store, &purges->prefixes, SLICE(""), verdict);
    purge_names(store, &purges->keys, purge->keys, purge->key_count, verdict);
    purge_names(store, &purges->prefixes, purge->prefixes, purge->prefix_count, verdict);
    purge_names(store, &purges->tags, purge->tags, purge->tag_count, verdict);
    if (purges->latest_lazy != latest_lazy && !purge->soft && store->entries <= SMALL_CACHE)
        sweep_small_cache(store);
    /* A ledger may have grown. */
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
    ledger_forget(&store->purges.keys, UINT64_MAX, before, &store->grace);
    ledger_forget(&store->purges.tags, store->sweep.done, before, &store->grace);
    ledger_forget(&store->purges.prefixes, store->sweep.done, before, &store->grace);
}
