#include "proxy/cache/collapse.h"

#include <xxhash.h>

#include "proxy/base/memory.h"
#include "proxy/rules/vary.h"

enum {
    STRIPE_COUNT = 1024,
    /* A client can open any number of fetches of one key, with a credential or a variant each. Only a stripe's latest
     * are looked at, so that the work under its lock does not grow with their square. */
    MAX_EXAMINED = 256,
};

typedef struct stripe {
    pthread_mutex_t lock;
    list_t fetches; /* the latest first */
} stripe_t;

struct collapse_table {
    uint64_t seed; /* secret, since clients choose the keys */
    stripe_t stripes[STRIPE_COUNT];
};

collapse_table_t *collapse_table_create(void)
{
    collapse_table_t *table = memory_alloc(sizeof *table);
    arc4random_buf(&table->seed, sizeof table->seed);
    for (size_t i = 0; i < STRIPE_COUNT; i++) {
        pthread_mutex_init(&table->stripes[i].lock, NULL);
        list_init(&table->stripes[i].fetches);
    }
    return table;
}

void collapse_table_destroy(collapse_table_t *table)
{
    free(table);
}

collapse_place_t collapse_lock(collapse_table_t *table, slice_t key)
{
    uint64_t hash = XXH3_64bits_withSeed(key.data, key.size, table->seed);
    stripe_t *stripe = &table->stripes[hash % STRIPE_COUNT];
    pthread_mutex_lock(&stripe->lock);
    return (collapse_place_t){stripe, hash};
}

void collapse_unlock(collapse_place_t place)
{
    pthread_mutex_unlock(&place.stripe->lock);
}

/* Whether the response has outlived its lifetime and its stale-while-revalidate window while its body was arriving.
 * Later requests then share a new fetch. */
static bool has_gone_stale(const fetched_t *response, nanos_t now)
{
    const freshness_t *freshness = &response->stored.freshness;
    nanos_t span = freshness->lifetime + freshness->stale_while_revalidate;
    return span > 0 && now - response->born_for_sharing >= span;
}

/* The answer to one user's credentials is seldom another's, and may be as slow as that user likes. So users wait for
 * each other only to renew a response that the origin has shared among them before. */
static bool has_same_credentials(const fetch_plan_t *running, const fetch_plan_t *plan)
{
    return running->authorised == plan->authorised &&
           ((plan->stale && plan->stale == running->stale) ||
            slice_equal(fields_value(&running->request->fields, FIELD_AUTHORIZATION),
                        fields_value(&plan->request->fields, FIELD_AUTHORIZATION)));
}

static bool is_of_use(const fetch_plan_t *running, const fetch_plan_t *plan)
{
    bool lacks_body = running->request->method == METHOD_HEAD && (plan->whole || plan->request->method != METHOD_HEAD);
    bool lacks_bytes = fetch_plan_is_widened(running) && !fetch_plan_is_widened(plan);
    return !lacks_body && !lacks_bytes && running->rules_id == plan->rules_id;
}

static bool is_worth_waiting_for(const fetch_plan_t *running, const fetch_plan_t *plan)
{
    return is_of_use(running, plan) && has_same_credentials(running, plan) && slice_equal(running->group, plan->group);
}

static bool is_near(const fetch_plan_t *plan, const fetched_t *response)
{
    return !fetch_plan_is_widened(plan) || fetched_serves_range_soon(response, plan->request);
}

/* Under the busy object's lock. A fetch that began before a purge may bring the very response that was purged. */
static bool suits(const collapse_listing_t *listing, const fetch_plan_t *plan, arena_t *arena)
{
    const fetch_plan_t *running = listing->plan;
    const fetched_t *response = listing->busy->progress.response;
    nanos_t now = loop_now(plan->worker->loop);
    bool fits = response ? is_of_use(running, plan) && !has_gone_stale(response, now) && is_near(plan, response) &&
                               rules_variant_matches(response->variant, &response->stored.head, plan->request, arena)
                         : now < listing->overdue_at && is_worth_waiting_for(running, plan);
    store_thread_t *store = cache_store(plan->worker);
    return fits && listing->busy->is_joinable &&
           !(response ? fetched_is_purged(response, store, plan->key.bytes)
                      : store_purged_since(store, running->ticket, plan->key.bytes, NULL));
}

/* Finds the key's fetches, the latest first, and returns how many. */
static size_t gather(collapse_place_t place, slice_t key, const collapse_listing_t *found[MAX_EXAMINED])
{
    size_t count = 0, examined = 0;
    list_for_each (link, &place.stripe->fetches) {
        const collapse_listing_t *listing = container_of(link, collapse_listing_t, link);
        if (listing->place.hash == place.hash && slice_equal(listing->plan->key.bytes, key))
            found[count++] = listing;
        if (++examined == MAX_EXAMINED)
            break;
    }
    return count;
}

static bool try_join(const collapse_listing_t *listing, bool needs_head, const fetch_plan_t *plan, arena_t *arena,
                     subscription_t *subscription)
{
    pthread_mutex_lock(&listing->busy->lock);
    bool joins = (!needs_head || listing->busy->progress.response) && suits(listing, plan, arena);
    if (joins && subscription)
        busy_subscribe(listing->busy, subscription, false);
    pthread_mutex_unlock(&listing->busy->lock);
    return joins;
}

/* A fetch that has a head is better than one that must be waited for, and then the later is: it has the newer version.
 */
bool collapse_join(collapse_place_t place, const fetch_plan_t *plan, arena_t *arena, subscription_t *subscription)
{
    const collapse_listing_t *listings[MAX_EXAMINED];
    size_t count = gather(place, plan->key.bytes, listings);
    for (size_t i = 0; count > 1 && i < count; i++)
        if (try_join(listings[i], true, plan, arena, subscription))
            return true;
    for (size_t i = 0; i < count; i++)
        if (try_join(listings[i], false, plan, arena, subscription))
            return true;
    return false;
}

static bool try_join_slice(const collapse_listing_t *listing, bool is_own, subscription_t *subscription)
{
    busy_t *busy = listing->busy;
    pthread_mutex_lock(&busy->lock);
    bool leads = !busy->has_had_leader;
    bool is_timely = busy->progress.response || loop_now(subscription->exchange->loop) < listing->overdue_at;
    bool joins = leads ? busy->progress.state == FETCH_RUNNING && (is_own || !listing->is_reserved)
                       : busy->is_joinable && is_timely;
    if (joins)
        busy_subscribe(busy, subscription, leads);
    if (joins && leads && busy->on_readers_moved)
        loop_post(busy->loop, busy->on_readers_moved);
    pthread_mutex_unlock(&busy->lock);
    return joins;
}

bool collapse_join_slice(collapse_place_t place, slice_t key, uint64_t run_id, subscription_t *subscription)
{
    const collapse_listing_t *listings[MAX_EXAMINED];
    size_t count = gather(place, key, listings);
    for (size_t i = 0; i < count; i++)
        if (listings[i]->run_id == run_id && try_join_slice(listings[i], true, subscription))
            return true;
    for (size_t i = 0; i < count; i++)
        if (try_join_slice(listings[i], false, subscription))
            return true;
    return false;
}

bool collapse_has_slice(collapse_table_t *table, slice_t key)
{
    const collapse_listing_t *listings[MAX_EXAMINED];
    collapse_place_t place = collapse_lock(table, key);
    bool is_listed = false;
    for (size_t count = gather(place, key, listings); count > 0 && !is_listed; count--)
        is_listed = !listings[count - 1]->is_reserved;
    collapse_unlock(place);
    return is_listed;
}

void collapse_list(collapse_place_t place, collapse_listing_t *listing, const fetch_plan_t *plan, busy_t *busy,
                   nanos_t overdue_at)
{
    *listing = (collapse_listing_t){.place = place, .plan = plan, .busy = busy, .overdue_at = overdue_at};
    list_append(place.stripe->fetches.next, &listing->link); /* which puts it before the first */
}

void collapse_unlist(collapse_listing_t *listing)
{
    stripe_t *stripe = listing->place.stripe;
    if (!stripe)
        return;
    pthread_mutex_lock(&stripe->lock);
    list_remove(&listing->link);
    listing->place.stripe = NULL;
    pthread_mutex_unlock(&stripe->lock);
}

void collapse_recall_waiters(const collapse_listing_t *listing)
{
    const fetched_t *response = listing->busy->progress.response;
    const collapse_listing_t *others[MAX_EXAMINED];
    pthread_mutex_lock(&listing->place.stripe->lock);
    size_t count = gather(listing->place, listing->plan->key.bytes, others);
    bool is_earlier = false;
    for (size_t i = 0; i < count; i++) {
        const collapse_listing_t *other = others[i];
        bool is_overtaken = is_earlier && loop_now(listing->plan->worker->loop) >= other->overdue_at;
        if (other == listing) {
            is_earlier = true;
        } else if ((is_overtaken || (response && response->shareable)) &&
                   is_worth_waiting_for(listing->plan, other->plan)) {
            pthread_mutex_lock(&other->busy->lock);
            if (!other->busy->progress.response)
                busy_drop_waiters(other->busy);
            pthread_mutex_unlock(&other->busy->lock);
        }
    }
    pthread_mutex_unlock(&listing->place.stripe->lock);
}
