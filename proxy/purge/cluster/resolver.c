#include "proxy/purge/cluster/resolver.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>

#include <uv.h>

#include "proxy/base/memory.h"

/* Shared by the resolver and the thread. Whichever is done with it last frees it. */
typedef struct lookup {
    atomic_int references;
    char host[NI_MAXHOST], port[sizeof "65535"];
    pthread_mutex_t lock; /* over the rest */
    uv_cond_t end;
    bool has_ended;
    int error;
    struct addrinfo *addresses;
} lookup_t;

static void release(lookup_t *lookup)
{
    if (!lookup || --lookup->references > 0)
        return;
    if (lookup->addresses)
        freeaddrinfo(lookup->addresses);
    uv_cond_destroy(&lookup->end);
    free(lookup);
}

static void *run(void *argument)
{
    lookup_t *lookup = argument;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *addresses = NULL;
    int error = getaddrinfo(lookup->host, lookup->port, &hints, &addresses);
    pthread_mutex_lock(&lookup->lock);
    lookup->has_ended = true;
    lookup->error = error;
    lookup->addresses = addresses;
    uv_cond_signal(&lookup->end);
    pthread_mutex_unlock(&lookup->lock);
    release(lookup);
    return NULL;
}

static lookup_t *start(const char *host, uint16_t port)
{
    lookup_t *lookup = memory_alloc(sizeof *lookup);
    *lookup = (lookup_t){.references = 2, .lock = PTHREAD_MUTEX_INITIALIZER};
    snprintf(lookup->host, sizeof lookup->host, "%s", host);
    snprintf(lookup->port, sizeof lookup->port, "%u", port);
    uv_cond_init(&lookup->end);
    pthread_t thread;
    if (pthread_create(&thread, NULL, run, lookup) != 0) {
        lookup->references = 1;
        release(lookup);
        return NULL;
    }
    pthread_detach(thread);
    return lookup;
}

static bool await_end(lookup_t *lookup, nanos_t timeout)
{
    pthread_mutex_lock(&lookup->lock);
    while (!lookup->has_ended && uv_cond_timedwait(&lookup->end, &lookup->lock, (uint64_t)timeout) == 0)
        continue;
    bool has_ended = lookup->has_ended;
    pthread_mutex_unlock(&lookup->lock);
    return has_ended;
}

int resolver_find(resolver_t *resolver, const char *host, uint16_t port, nanos_t timeout, struct addrinfo **addresses)
{
    if (!resolver->pending)
        resolver->pending = start(host, port);
    lookup_t *lookup = resolver->pending;
    if (!lookup || !await_end(lookup, timeout))
        return EAI_AGAIN;
    int error = lookup->error;
    *addresses = lookup->addresses;
    lookup->addresses = NULL;
    resolver_free(resolver);
    return error;
}

void resolver_free(resolver_t *resolver)
{
    release(resolver->pending);
    resolver->pending = NULL;
}
