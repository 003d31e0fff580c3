#include "proxy/purge/cluster/cluster.h"

#include <errno.h>
#include <inttypes.h>

#include <openssl/ssl.h>
#include <uv.h>
#include <xxhash.h>

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/net/tls_client.h"
#include "proxy/purge/cluster/sender.h"

/* These are in real time, like the connections' own limits. */
#define FIRST_CONTACT (500 * MILLISECOND)
#define RETRY_PAUSE (200 * MILLISECOND)
#define PING_INTERVAL SECOND

enum { NODE_NAME_SIZE = 16, MOST_COMPLAINTS = 8 };

typedef enum { SIDE_UNTRIED, SIDE_UP, SIDE_DOWN } side_state_t;

/* One of the two threads. */
typedef struct {
    redis_t redis;
    pthread_t thread;
    bool is_running;
    _Atomic side_state_t state;   /* changed under the cluster's lock */
    char error[REDIS_ERROR_SIZE]; /* under that lock: why it is down */
} side_t;

struct cluster {
    conf_t *whole_conf; /* retained; a reload cannot change what is used of it */
    const conf_cluster_t *conf;
    purger_t *purger;
    char node[NODE_NAME_SIZE + 1];
    SSL_CTX *tls; /* NULL for redis:// */
    side_t writer, reader;
    sender_t sender;
    follower_t follower;

    pthread_mutex_t lock;
    uv_cond_t change;
    /* Under the lock: hashes of the causes that have been logged in this outage. */
    uint64_t complaints[MOST_COMPLAINTS];
    size_t complaint_count;
    atomic_bool is_stopping, has_caught_up;
    _Atomic nanos_t behind_since; /* NEVER while it is not behind */
    _Atomic uint64_t disconnects;
};

static bool is_connected(const cluster_t *cluster)
{
    return cluster->writer.state == SIDE_UP && cluster->reader.state == SIDE_UP;
}

/* Each cause is logged once in an outage, since the first is often only that the connection was closed. */
static void complain(cluster_t *cluster, const char *cause)
{
    uint64_t hash = XXH3_64bits(cause, strlen(cause));
    for (size_t i = 0; i < cluster->complaint_count; i++)
        if (cluster->complaints[i] == hash)
            return;
    if (cluster->complaint_count == MOST_COMPLAINTS)
        return;
    if (cluster->complaint_count == 0)
        log_warn("cannot use Redis at %s: %s; serving on, and keeping purges until it is back",
                 cluster->conf->redis.text, cause);
    else
        log_warn("still waiting for Redis at %s: %s", cluster->conf->redis.text, cause);
    cluster->complaints[cluster->complaint_count++] = hash;
}

static void set_state(cluster_t *cluster, side_t *side, bool is_up)
{
    pthread_mutex_lock(&cluster->lock);
    bool was_connected = is_connected(cluster);
    side->state = is_up ? SIDE_UP : SIDE_DOWN;
    snprintf(side->error, sizeof side->error, "%s", is_up ? "" : side->redis.error);
    if (!is_up && !cluster->is_stopping) {
        complain(cluster, side->error);
        cluster->disconnects += was_connected;
    }
    if (!was_connected && is_connected(cluster)) {
        log_info("connected to Redis at %s", cluster->conf->redis.text);
        cluster->complaint_count = 0;
    }
    if (!was_connected)
        uv_cond_broadcast(&cluster->change);
    pthread_mutex_unlock(&cluster->lock);
}

/* Waits until the condition holds, or the time has passed. */
static void await(cluster_t *cluster, bool (*condition)(const cluster_t *cluster), nanos_t timeout)
{
    uint64_t deadline = uv_hrtime() + (uint64_t)timeout;
    pthread_mutex_lock(&cluster->lock);
    for (uint64_t now; !condition(cluster) && (now = uv_hrtime()) < deadline;)
        uv_cond_timedwait(&cluster->change, &cluster->lock, deadline - now);
    pthread_mutex_unlock(&cluster->lock);
}

static bool is_stopping(const cluster_t *cluster)
{
    return cluster->is_stopping;
}

static bool has_tried(const cluster_t *cluster)
{
    return cluster->writer.state != SIDE_UNTRIED && cluster->reader.state != SIDE_UNTRIED;
}

static void *run_sender(void *argument)
{
    cluster_t *cluster = argument;
    pthread_setname_np(pthread_self(), "crema-send");
    while (!cluster->is_stopping) {
        bool is_up = sender_step(&cluster->sender);
        purger_set_sending(cluster->purger, is_up);
        set_state(cluster, &cluster->writer, is_up);
        if (is_up)
            purger_await_unsent(cluster->purger, PING_INTERVAL);
        else
            await(cluster, is_stopping, RETRY_PAUSE);
    }
    while (cluster->writer.state == SIDE_UP && purger_checkpoint(cluster->purger).unsent > 0 &&
           sender_step(&cluster->sender))
        continue;
    return NULL;
}

static void *run_reader(void *argument)
{
    cluster_t *cluster = argument;
    pthread_setname_np(pthread_self(), "crema-follow");
    while (!cluster->is_stopping) {
        nanos_t began = clock_now();
        bool is_up = follower_step(&cluster->follower);
        cluster->behind_since = cluster->follower.is_at_head ? NEVER : MIN(cluster->behind_since, began);
        if (cluster->follower.is_at_head)
            cluster->has_caught_up = true;
        set_state(cluster, &cluster->reader, is_up);
        if (!is_up)
            await(cluster, is_stopping, RETRY_PAUSE);
    }
    return NULL;
}

static cluster_t *create(conf_t *whole_conf, store_t *store, purger_t *purger, bool has_entries)
{
    cluster_t *cluster = memory_alloc(sizeof *cluster);
    const conf_cluster_t *conf = &whole_conf->cluster;
    *cluster = (cluster_t){
        .whole_conf = conf_retain(whole_conf),
        .conf = conf,
        .purger = purger,
        .writer.redis.interrupt = -1,
        .reader.redis.interrupt = -1,
        .sender = {.redis = &cluster->writer.redis, .follower = &cluster->follower, .store = store_attach(store)},
        .follower = {.conf = conf,
                     .redis = &cluster->reader.redis,
                     .purger = purger,
                     .store = store_attach(store),
                     .node = {cluster->node, NODE_NAME_SIZE},
                     .position = purger_checkpoint(purger).position,
                     .may_have_entries = has_entries},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .behind_since = clock_now()};
    snprintf(cluster->node, sizeof cluster->node, "%08x%08x", arc4random(), arc4random());
    uv_cond_init(&cluster->change);
    return cluster;
}

static int start_side(cluster_t *cluster, side_t *side, void *(*run)(void *))
{
    if (!redis_init(&side->redis, cluster->conf, cluster->tls))
        return errno;
    int failure = pthread_create(&side->thread, NULL, run, cluster);
    side->is_running = failure == 0;
    return failure;
}

static int start_threads(cluster_t *cluster)
{
    int failure = start_side(cluster, &cluster->reader, run_reader);
    return failure ? failure : start_side(cluster, &cluster->writer, run_sender);
}

static SSL_CTX *create_tls(const conf_t *conf, conf_error_t *error)
{
    return tls_client_create_context(conf, &conf->cluster.ca, error);
}

bool cluster_check(const conf_t *conf, conf_error_t *error)
{
    if (!conf->cluster.ca.path)
        return true;
    SSL_CTX *tls = create_tls(conf, error);
    bool is_valid = tls != NULL;
    SSL_CTX_free(tls);
    return is_valid;
}

/* Returns an errno. */
static int start_sides(cluster_t *cluster)
{
    conf_error_t error;
    if (!cluster->follower.store || !cluster->sender.store)
        return ENOMEM;
    if (cluster->conf->ca.path && !cluster->conf->redis.tls)
        log_warn("`cluster.ca` has no effect on %s, which is not encrypted; write rediss://",
                 cluster->conf->redis.text);
    if (cluster->conf->redis.tls && !(cluster->tls = create_tls(cluster->whole_conf, &error))) {
        log_error("%s", error.message);
        return EINVAL;
    }
    return start_threads(cluster);
}

cluster_t *cluster_start(conf_t *conf, store_t *store, purger_t *purger, bool has_entries)
{
    cluster_t *cluster = create(conf, store, purger, has_entries);
    int failure = start_sides(cluster);
    if (failure) {
        cluster_stop(cluster);
        cluster_destroy(cluster);
        errno = failure;
        return NULL;
    }
    await(cluster, has_tried, FIRST_CONTACT);
    cluster->follower.may_have_entries = true;
    return cluster;
}

static void end_side(side_t *side)
{
    if (side->is_running)
        pthread_join(side->thread, NULL);
    redis_destroy(&side->redis);
    side->redis = (redis_t){.interrupt = -1};
    side->is_running = false;
}

void cluster_pause(cluster_t *cluster)
{
    pthread_mutex_lock(&cluster->lock);
    cluster->is_stopping = true;
    uv_cond_broadcast(&cluster->change);
    pthread_mutex_unlock(&cluster->lock);
    purger_close_fleet(cluster->purger);
    if (cluster->writer.state != SIDE_UP)
        redis_interrupt(&cluster->writer.redis);
    redis_interrupt(&cluster->reader.redis);
    end_side(&cluster->writer);
    end_side(&cluster->reader);
}

int cluster_resume(cluster_t *cluster)
{
    cluster->is_stopping = false;
    purger_open_fleet(cluster->purger);
    return start_threads(cluster);
}

void cluster_stop(cluster_t *cluster)
{
    if (!cluster)
        return;
    if (!cluster->is_stopping)
        cluster_pause(cluster);
    uint64_t unsent = purger_checkpoint(cluster->purger).unsent;
    if (unsent > 0)
        log_warn("%" PRIu64 " purges have not reached the other nodes; %s", unsent,
                 cluster->whole_conf->cache.snapshot ? "the snapshot keeps them for the next start"
                                                     : "repeat them there, or set `cache.snapshot` to keep such");
}

void cluster_destroy(cluster_t *cluster)
{
    if (!cluster)
        return;
    store_detach(cluster->follower.store);
    store_detach(cluster->sender.store);
    SSL_CTX_free(cluster->tls);
    conf_release(cluster->whole_conf);
    uv_cond_destroy(&cluster->change);
    free(cluster);
}

bool cluster_has_caught_up(const cluster_t *cluster)
{
    return cluster->has_caught_up;
}

cluster_description_t cluster_describe(const cluster_t *cluster)
{
    purge_checkpoint_t checkpoint = purger_checkpoint(cluster->purger);
    nanos_t behind_since = cluster->behind_since;
    cluster_description_t description = {.lag = behind_since == NEVER ? 0 : clock_now() - behind_since,
                                         .sent = cluster->sender.sent,
                                         .unsent = checkpoint.unsent,
                                         .received = cluster->follower.received,
                                         .drops = cluster->follower.drops,
                                         .disconnects = cluster->disconnects,
                                         .trims = cluster->sender.trims,
                                         .oversized = cluster->sender.oversized};
    position_format(checkpoint.position, description.position);
    pthread_mutex_t *lock = (pthread_mutex_t *)&cluster->lock;
    pthread_mutex_lock(lock);
    description.is_connected = is_connected(cluster);
    memcpy(description.error, *cluster->reader.error ? cluster->reader.error : cluster->writer.error, REDIS_ERROR_SIZE);
    pthread_mutex_unlock(lock);
    return description;
}
