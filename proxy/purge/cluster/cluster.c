#include "proxy/purge/cluster/cluster.h"

#include <errno.h>
#include <inttypes.h>

#include <uv.h>

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/purge/cluster/follower.h"

/* These are in real time, like the connections' own limits. */
#define FIRST_CONTACT (500 * MILLISECOND)
#define RETRY_PAUSE (200 * MILLISECOND)
#define PING_INTERVAL SECOND

enum { NODE_NAME_SIZE = 16 };

typedef enum { SIDE_UNTRIED, SIDE_UP, SIDE_DOWN } side_state_t;

/* One of the two threads. */
typedef struct {
    redis_t redis;
    pthread_t thread;
    bool is_running;
    _Atomic side_state_t state; /* changed under the cluster's lock */
} side_t;

struct cluster {
    conf_t *whole_conf; /* retained; a reload cannot change what is used of it */
    const conf_cluster_t *conf;
    purger_t *purger;
    char node[NODE_NAME_SIZE + 1];
    side_t sender, reader;
    follower_t follower;

    pthread_mutex_t lock;
    uv_cond_t change;
    bool has_complained; /* under the lock: the outage has had its log line */
    atomic_bool is_stopping, has_caught_up;
    _Atomic nanos_t behind_since; /* NEVER while it is not behind */
    _Atomic uint64_t sent;
};

static bool is_connected(const cluster_t *cluster)
{
    return cluster->sender.state == SIDE_UP && cluster->reader.state == SIDE_UP;
}

static void set_state(cluster_t *cluster, side_t *side, bool is_up)
{
    pthread_mutex_lock(&cluster->lock);
    bool was_connected = is_connected(cluster);
    side->state = is_up ? SIDE_UP : SIDE_DOWN;
    if (!is_up && !cluster->has_complained && !cluster->is_stopping)
        log_warn("cannot use Redis at %s: %s; serving on, and keeping purges until it is back",
                 cluster->conf->redis.text, side->redis.error);
    if (!was_connected && is_connected(cluster))
        log_info("connected to Redis at %s", cluster->conf->redis.text);
    cluster->has_complained = !is_connected(cluster) && (cluster->has_complained || !is_up);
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
    return cluster->sender.state != SIDE_UNTRIED && cluster->reader.state != SIDE_UNTRIED;
}

/* A purge whose reply was lost is sent again, which costs a miss at most. */
static bool send_all(cluster_t *cluster, slice_t items)
{
    redis_t *redis = &cluster->sender.redis;
    purge_item_t item;
    for (slice_t rest = items; purge_item_take(&rest, &item);)
        purge_stream_send(redis, cluster->conf, slice_of(cluster->node), item.record);
    purge_serial_t sent = 0;
    for (; purge_item_take(&items, &item) && redis_receive_success(redis); cluster->sent++)
        sent = item.serial;
    if (sent)
        purger_mark_sent(cluster->purger, sent);
    return redis->context != NULL;
}

static bool ping(redis_t *redis)
{
    redis_send(redis, SLICE("PING"));
    return redis_receive_success(redis);
}

static bool send_batch(cluster_t *cluster)
{
    redis_t *redis = &cluster->sender.redis;
    if (!redis_connect(redis))
        return false;
    purge_queue_t batch = {0};
    purger_copy_unsent(cluster->purger, &batch, PURGE_STREAM_BATCH);
    bool has_succeeded = batch.count ? send_all(cluster, buffer_slice(&batch.items)) : ping(redis);
    purge_queue_free(&batch);
    return has_succeeded;
}

static void *run_sender(void *argument)
{
    cluster_t *cluster = argument;
    pthread_setname_np(pthread_self(), "crema-send");
    while (!cluster->is_stopping) {
        bool is_up = send_batch(cluster);
        purger_set_sending(cluster->purger, is_up);
        set_state(cluster, &cluster->sender, is_up);
        if (is_up)
            purger_await_unsent(cluster->purger, PING_INTERVAL);
        else
            await(cluster, is_stopping, RETRY_PAUSE);
    }
    while (cluster->sender.state == SIDE_UP && purger_checkpoint(cluster->purger).unsent > 0 && send_batch(cluster))
        continue;
    return NULL;
}

static void *run_reader(void *argument)
{
    cluster_t *cluster = argument;
    pthread_setname_np(pthread_self(), "crema-follow");
    while (!cluster->is_stopping) {
        nanos_t began = clock_now();
        bool is_up = redis_connect(&cluster->reader.redis) && follower_step(&cluster->follower);
        cluster->behind_since = cluster->follower.is_at_head ? NEVER : MIN(cluster->behind_since, began);
        if (cluster->follower.is_at_head)
            cluster->has_caught_up = true;
        set_state(cluster, &cluster->reader, is_up);
        if (!is_up)
            await(cluster, is_stopping, RETRY_PAUSE);
    }
    return NULL;
}

static cluster_t *create(conf_t *whole_conf, store_t *store, purger_t *purger, bool has_snapshot)
{
    cluster_t *cluster = memory_alloc(sizeof *cluster);
    const conf_cluster_t *conf = &whole_conf->cluster;
    *cluster = (cluster_t){.whole_conf = conf_retain(whole_conf),
                           .conf = conf,
                           .purger = purger,
                           .sender.redis = {.conf = &conf->redis, .lock = PTHREAD_MUTEX_INITIALIZER},
                           .reader.redis = {.conf = &conf->redis, .lock = PTHREAD_MUTEX_INITIALIZER},
                           .follower = {.conf = conf,
                                        .redis = &cluster->reader.redis,
                                        .purger = purger,
                                        .store = store_attach(store),
                                        .node = {cluster->node, NODE_NAME_SIZE},
                                        .position = purger_checkpoint(purger).position,
                                        .may_have_entries = has_snapshot},
                           .lock = PTHREAD_MUTEX_INITIALIZER,
                           .behind_since = clock_now()};
    snprintf(cluster->node, sizeof cluster->node, "%08x%08x", arc4random(), arc4random());
    uv_cond_init(&cluster->change);
    return cluster;
}

static int start_side(cluster_t *cluster, side_t *side, void *(*run)(void *))
{
    int failure = pthread_create(&side->thread, NULL, run, cluster);
    side->is_running = failure == 0;
    return failure;
}

cluster_t *cluster_start(conf_t *conf, store_t *store, purger_t *purger, bool has_snapshot)
{
    cluster_t *cluster = create(conf, store, purger, has_snapshot);
    int failure = cluster->follower.store ? start_side(cluster, &cluster->reader, run_reader) : ENOMEM;
    if (failure || (failure = start_side(cluster, &cluster->sender, run_sender)) != 0) {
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
    redis_close(&side->redis);
}

void cluster_stop(cluster_t *cluster)
{
    if (!cluster)
        return;
    pthread_mutex_lock(&cluster->lock);
    cluster->is_stopping = true;
    uv_cond_broadcast(&cluster->change);
    pthread_mutex_unlock(&cluster->lock);
    purger_close_fleet(cluster->purger);
    if (cluster->sender.state != SIDE_UP)
        redis_interrupt(&cluster->sender.redis);
    redis_interrupt(&cluster->reader.redis);
    end_side(&cluster->sender);
    end_side(&cluster->reader);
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
    cluster_description_t description = {.is_connected = is_connected(cluster),
                                         .lag = behind_since == NEVER ? 0 : clock_now() - behind_since,
                                         .sent = cluster->sent,
                                         .unsent = checkpoint.unsent,
                                         .received = cluster->follower.received,
                                         .drops = cluster->follower.drops};
    position_format(checkpoint.position, description.position);
    return description;
}
