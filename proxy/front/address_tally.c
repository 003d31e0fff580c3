#include "proxy/front/address_tally.h"

#include <pthread.h>

#include "proxy/base/memory.h"
#include "proxy/rules/client_address.h"
#include "store/base/hash.h"

enum { CHAIN_COUNT = 32 * 1024, LOCK_COUNT = 64 };

struct address_tally {
    address_tally_t *next;
    struct in6_addr network;
    unsigned chain, connections;
};

static struct {
    store_secret_t secret;
    pthread_mutex_t locks[LOCK_COUNT];
    address_tally_t *chains[CHAIN_COUNT];
} table;

static void init_table(void)
{
    arc4random_buf(&table.secret, sizeof table.secret);
    for (size_t i = 0; i < LOCK_COUNT; i++)
        pthread_mutex_init(&table.locks[i], NULL);
}

/* The link that points to the network's tally, or else the one that ends the chain. */
static address_tally_t **link_to(unsigned chain, const struct in6_addr *network)
{
    address_tally_t **link = &table.chains[chain];
    while (*link && !IN6_ARE_ADDR_EQUAL(&(*link)->network, network))
        link = &(*link)->next;
    return link;
}

address_tally_t *address_tally_take(const address_t *address, unsigned limit)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, init_table);
    struct in6_addr network = rules_client_network(address);
    unsigned chain = hash_bytes(&table.secret, (slice_t){(const char *)&network, sizeof network}) % CHAIN_COUNT;

    pthread_mutex_lock(&table.locks[chain % LOCK_COUNT]);
    address_tally_t **link = link_to(chain, &network);
    if (!*link) {
        *link = memory_alloc(sizeof **link);
        **link = (address_tally_t){.network = network, .chain = chain};
    }
    address_tally_t *tally = limit && (*link)->connections >= limit ? NULL : *link;
    if (tally)
        tally->connections++;
    pthread_mutex_unlock(&table.locks[chain % LOCK_COUNT]);
    return tally;
}

void address_tally_release(address_tally_t *tally)
{
    if (!tally)
        return;
    pthread_mutex_t *lock = &table.locks[tally->chain % LOCK_COUNT];
    pthread_mutex_lock(lock);
    if (--tally->connections == 0) {
        *link_to(tally->chain, &tally->network) = tally->next;
        free(tally);
    }
    pthread_mutex_unlock(lock);
}
