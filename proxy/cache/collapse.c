/* The table in which a request finds a fetch of its key that is already under way, on whichever worker. */
#include <xxhash.h>

#include "proxy/base/memory.h"
#include "proxy/cache/fetch_state.h"
#include "proxy/rules/vary.h"

enum { STRIPE_COUNT = 1024 };

typedef struct {
    pthread_mutex_t lock;
    list_t fetches;
} stripe_t;

struct fetch_table {
    uint64_t seed; /* secret, since clients choose the keys */
    stripe_t stripes[STRIPE_COUNT];
};

fetch_table_t *fetch_table_create(void)
{
    fetch_table_t *table = memory_alloc(sizeof *table);
    arc4random_buf(&table->seed, sizeof table->seed);
    for (size_t i = 0; i < STRIPE_COUNT; i++) {
        pthread_mutex_init(&table->stripes[i].lock, NULL);
        list_init(&table->stripes[i].fetches);
    }
    return table;
}

void fetch_table_destroy(fetch_table_t *table)
{
    free(table);
}

static stripe_t *stripe_of(const worker_t *worker, uint64_t hash)
{
    return &worker->shared->fetches->stripes[hash % STRIPE_COUNT];
}

/* Whether its body has taken so long that those who come now need a new fetch, which they can share in turn. */
static bool has_gone_stale(const fetched_t *response, nanos_t now)
{
    const freshness_t *freshness = &response->stored.freshness;
    nanos_t span = freshness->lifetime + freshness->stale_while_revalidate;
    return span > 0 && now - response->born_for_sharing >= span;
}

/* Under the fetch's lock. A fetch that began before a purge may bring the very response that was purged. */
static bool suits(const fetch_t *fetch, const fetch_plan_t *plan)
{
    exchange_t *exchange = plan->exchange;
    const fetched_t *response = fetch->progress.response;
    if (!fetch->is_joinable || fetch->rules_id != stored_rules_id(exchange->route) ||
        store_purged_since(worker_store(exchange->worker), fetch->plan.ticket, plan->key.bytes,
                           response ? &response->tags : NULL))
        return false;
    if (!response)
        return fetch->plan.authorised == plan->authorised && slice_equal(fetch->plan.group, plan->group);
    return !has_gone_stale(response, loop_now(exchange->worker->loop)) &&
           rules_variant_matches(response->variant, &response->stored.head, &exchange->request, &exchange->arena);
}

static bool join(stripe_t *stripe, uint64_t hash, const fetch_plan_t *plan, subscription_t *subscription)
{
    list_for_each (link, &stripe->fetches) {
        fetch_t *fetch = container_of(link, fetch_t, table_link);
        if (fetch->hash != hash || !slice_equal(fetch->plan.key.bytes, plan->key.bytes))
            continue;
        pthread_mutex_lock(&fetch->lock);
        bool joins = suits(fetch, plan);
        if (joins && subscription)
            fetch_subscribe(fetch, subscription, false);
        pthread_mutex_unlock(&fetch->lock);
        if (joins)
            return true;
    }
    return false;
}

static fetch_t *list_new(stripe_t *stripe, uint64_t hash, const fetch_plan_t *plan, subscription_t *subscription)
{
    fetch_t *fetch = fetch_create(plan);
    fetch->hash = hash;
    fetch->is_joinable = fetch->is_listed = true;
    if (subscription)
        fetch_subscribe(fetch, subscription, true);
    list_append(&stripe->fetches, &fetch->table_link);
    return fetch;
}

bool fetch_together(const fetch_plan_t *plan, const entry_t *seen, subscription_t *subscription)
{
    worker_t *worker = plan->exchange->worker;
    slice_t key = plan->key.bytes;
    uint64_t hash = XXH3_64bits_withSeed(key.data, key.size, worker->shared->fetches->seed);
    stripe_t *stripe = stripe_of(worker, hash);
    pthread_mutex_lock(&stripe->lock);
    bool joined = join(stripe, hash, plan, subscription);
    /* A fetch stores its response before it leaves the table, so one that has just ended shows in the store. */
    bool leads = !joined && store_find(worker_store(worker), key) == seen;
    fetch_t *fetch = leads ? list_new(stripe, hash, plan, subscription) : NULL;
    pthread_mutex_unlock(&stripe->lock);
    if (fetch)
        fetch_start(fetch);
    return joined || leads;
}

void collapse_unlist(fetch_t *fetch)
{
    if (!fetch->is_listed)
        return;
    fetch->is_listed = false;
    stripe_t *stripe = stripe_of(fetch->worker, fetch->hash);
    pthread_mutex_lock(&stripe->lock);
    list_remove(&fetch->table_link);
    pthread_mutex_unlock(&stripe->lock);
}
