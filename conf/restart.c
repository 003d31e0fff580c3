#include <string.h>

#include "conf/conf.h"
#include "conf/words.h"

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static const char *changed_listener_key(const conf_t *running, const conf_t *next)
{
    if (running->listen.count != next->listen.count)
        return "listen";
    for (size_t i = 0; i < running->listen.count; i++) {
        const conf_listener_t *a = &running->listen.items[i], *b = &next->listen.items[i];
        if (!same_text(a->address.text, b->address.text))
            return "listen.address";
        if ((a->tls.count == 0) != (b->tls.count == 0))
            return "listen.tls";
        if (a->proxy_protocol != b->proxy_protocol)
            return "listen.proxy_protocol";
    }
    return NULL;
}

static bool same_redis(const conf_redis_t *a, const conf_redis_t *b)
{
    return same_text(a->host, b->host) && a->port == b->port && same_text(a->user, b->user) &&
           same_text(a->password, b->password) && a->database == b->database && a->tls == b->tls;
}

const char *conf_restart_key(const conf_t *running, const conf_t *next)
{
    const struct {
        const char *key;
        bool same;
    } fixed[] = {
        {"admin.address", same_text(running->admin.address.text, next->admin.address.text)},
        {"threads", running->threads == next->threads || (running->threads_are_auto && next->threads_are_auto)},
        {"cache.policy", same_text(running->cache.policy, next->cache.policy)},
        {"cache.optimize", same_text(running->cache.optimize, next->cache.optimize)},
        {"cache.doorkeeper", running->cache.doorkeeper == next->cache.doorkeeper},
        {"cache.snapshot", same_text(running->cache.snapshot, next->cache.snapshot)},
        {"cache.disk.path", same_text(running->cache.disk.path, next->cache.disk.path)},
        {"cache.disk.size", running->cache.disk.size == next->cache.disk.size},
        {"cluster.redis", same_redis(&running->cluster.redis, &next->cluster.redis)},
        {"cluster.ca", same_text(running->cluster.ca.path, next->cluster.ca.path)},
        {"cluster.stream", same_text(running->cluster.stream, next->cluster.stream)},
        {"cluster.max_length", running->cluster.max_length == next->cluster.max_length},
    };
    const char *key = changed_listener_key(running, next);
    for (size_t i = 0; !key && i < CONF_COUNT_OF(fixed); i++)
        key = fixed[i].same ? NULL : fixed[i].key;
    return key;
}
