#include "proxy/cache/rate_table.h"

#include <pthread.h>

#include "proxy/base/memory.h"
#include "proxy/rules/client_address.h"
#include "store/base/hash.h"

enum { SET_SIZE = 8, SET_COUNT = RATE_TABLE_RECORDS / SET_SIZE, LOCK_COUNT = 256 };

typedef struct {
    uint64_t key;
    nanos_t full_at;
    uint64_t interval : 63; /* the limit's, when `full_at` was worked out */
    uint64_t was_refused : 1;
} record_t;

typedef struct {
    pthread_mutex_t lock;
    nanos_t now; /* the latest that any worker has brought, since each reads the clock once a turn */
} stripe_t;

struct rate_table {
    store_secret_t secret;
    stripe_t stripes[LOCK_COUNT];
    record_t sets[SET_COUNT][SET_SIZE];
};

rate_table_t *rate_table_create(void)
{
    rate_table_t *table = memory_zeroed(sizeof *table);
    arc4random_buf(&table->secret, sizeof table->secret);
    for (size_t i = 0; i < LOCK_COUNT; i++)
        pthread_mutex_init(&table->stripes[i].lock, NULL);
    return table;
}

void rate_table_destroy(rate_table_t *table)
{
    for (size_t i = 0; i < LOCK_COUNT; i++)
        pthread_mutex_destroy(&table->stripes[i].lock);
    free(table);
}

uint64_t rate_table_key(const rate_table_t *table, const char *route, const address_t *client)
{
    struct {
        uint64_t route;
        struct in6_addr network;
    } name = {hash_bytes(&table->secret, slice_of(route)), rules_client_network(client)};
    uint64_t key = hash_bytes(&table->secret, (slice_t){(const char *)&name, sizeof name});
    return MAX(key, 1);
}

/* In requests. */
static double debt_of(const record_t *record, nanos_t now)
{
    return record->full_at > now ? (double)(record->full_at - now) / (double)record->interval : 0;
}

static double worth_of(const record_t *record, nanos_t now)
{
    double debt = debt_of(record, now);
    return debt > 0 && record->was_refused ? debt + CONF_MAX_RATE : debt;
}

static record_t *find_or_replace(record_t set[static SET_SIZE], uint64_t key, nanos_t now)
{
    for (size_t i = 0; i < SET_SIZE; i++)
        if (set[i].key == key)
            return &set[i];
    record_t *least = set;
    for (size_t i = 1; i < SET_SIZE; i++)
        if (worth_of(&set[i], now) < worth_of(least, now))
            least = &set[i];
    *least = (record_t){.key = key};
    return least;
}

static nanos_t spend(record_t *record, const conf_rate_limit_t *limit, nanos_t now)
{
    nanos_t interval = limit->interval, capacity = interval * limit->burst;
    nanos_t owed = MAX(record->full_at - now, 0);
    if ((nanos_t)record->interval != interval)
        owed = (nanos_t)(debt_of(record, now) * (double)interval);
    owed = MIN(owed, capacity);
    nanos_t wait = MAX(owed + interval - capacity, 0);
    *record = (record_t){.key = record->key,
                         .full_at = now + owed + (wait ? 0 : interval),
                         .interval = (uint64_t)interval & INT64_MAX,
                         .was_refused = wait || (owed && record->was_refused)};
    return wait;
}

nanos_t rate_table_spend(rate_table_t *table, uint64_t key, const conf_rate_limit_t *limit, nanos_t now)
{
    size_t set = key % SET_COUNT;
    stripe_t *stripe = &table->stripes[set % LOCK_COUNT];
    pthread_mutex_lock(&stripe->lock);
    stripe->now = MAX(stripe->now, now);
    nanos_t wait = spend(find_or_replace(table->sets[set], key, stripe->now), limit, stripe->now);
    pthread_mutex_unlock(&stripe->lock);
    return wait;
}
