#include "policy/replay.h"

#include <assert.h>
#include <stdlib.h>

enum { FIRST_BUCKETS = 64, MAX_LOAD = 2 };

typedef struct object {
    policy_node_t node;
    struct object *next;
} object_t;

/* What an allocator takes for an object. */
enum { OBJECT_FOOTPRINT = (sizeof(object_t) + 15) / 16 * 16 };

struct replay {
    policy_t *policy;
    uint64_t capacity;
    object_t **buckets;
    size_t bucket_count;
};

replay_t *replay_create(const policy_options_t *options)
{
    replay_t *replay = malloc(sizeof(*replay));
    if (!replay)
        return NULL;
    *replay =
        (replay_t){policy_create(options), options->capacity, calloc(FIRST_BUCKETS, sizeof(object_t *)), FIRST_BUCKETS};
    if (replay->policy && replay->buckets)
        return replay;
    replay->bucket_count = 0;
    replay_destroy(replay);
    return NULL;
}

void replay_destroy(replay_t *replay)
{
    if (!replay)
        return;
    for (size_t i = 0; i < replay->bucket_count; i++) {
        for (object_t *object = replay->buckets[i], *next; object; object = next) {
            next = object->next;
            free(object);
        }
    }
    policy_destroy(replay->policy);
    free(replay->buckets);
    free(replay);
}

/* The link that holds the object with this hash, or the NULL that ends its chain. */
static object_t **find(const replay_t *replay, uint64_t hash)
{
    object_t **link = &replay->buckets[hash & (replay->bucket_count - 1)];
    while (*link && (*link)->node.hash != hash)
        link = &(*link)->next;
    return link;
}

static void discard(object_t **link)
{
    object_t *object = *link;
    assert(object);
    *link = object->next;
    free(object);
}

/* With no memory for more buckets, the chains grow longer instead. */
static void double_buckets(replay_t *replay)
{
    size_t count = 2 * replay->bucket_count;
    object_t **buckets = calloc(count, sizeof(object_t *));
    if (!buckets)
        return;
    for (size_t i = 0; i < replay->bucket_count; i++) {
        for (object_t *object = replay->buckets[i], *next; object; object = next) {
            object_t **bucket = &buckets[object->node.hash & (count - 1)];
            next = object->next;
            object->next = *bucket;
            *bucket = object;
        }
    }
    free(replay->buckets);
    replay->buckets = buckets;
    replay->bucket_count = count;
}

static void evict_down_to(replay_t *replay, uint64_t capacity)
{
    policy_set_capacity(replay->policy, capacity);
    for (policy_node_t *node; (node = policy_evict(replay->policy, NULL));)
        discard(find(replay, node->hash));
    policy_set_capacity(replay->policy, replay->capacity);
}

static replay_result_t miss(replay_t *replay, const policy_node_t *node)
{
    uint64_t weight = policy_node_weight(node);
    if (!policy_would_admit(replay->policy, node->hash, weight)) {
        policy_decline(replay->policy, node->hash, weight);
        return REPLAY_MISS;
    }
    evict_down_to(replay, replay->capacity - weight);
    object_t *object = malloc(sizeof(*object));
    if (!object)
        return REPLAY_OUT_OF_MEMORY;
    if (policy_entries(replay->policy) >= MAX_LOAD * replay->bucket_count)
        double_buckets(replay);
    *object = (object_t){.node = *node};
    *find(replay, node->hash) = object;
    policy_insert(replay->policy, &object->node);
    evict_down_to(replay, replay->capacity);
    return REPLAY_MISS;
}

static void reweigh(replay_t *replay, object_t *object, uint64_t weight)
{
    policy_node_t placeholder;
    policy_node_init(&placeholder, object->node.hash, weight);
    policy_replace(replay->policy, &object->node, &placeholder);
    policy_node_init(&object->node, placeholder.hash, weight);
    policy_replace(replay->policy, &placeholder, &object->node);
}

replay_result_t replay_request(replay_t *replay, uint64_t hash, uint64_t weight)
{
    policy_node_t node;
    policy_node_init(&node, hash, weight);
    object_t **link = find(replay, hash), *object = *link;
    if (object && policy_node_weight(&node) > replay->capacity) {
        policy_remove(replay->policy, &object->node);
        discard(link);
        object = NULL;
    }
    if (!object)
        return miss(replay, &node);
    policy_hit(replay->policy, &object->node);
    if (object->node.weight != node.weight) {
        reweigh(replay, object, weight);
        evict_down_to(replay, replay->capacity);
    }
    return REPLAY_HIT;
}

bool replay_has(const replay_t *replay, uint64_t hash)
{
    return *find(replay, hash) != NULL;
}

replay_result_t replay_request_backed(replay_t *replay, uint64_t hash, uint64_t weight)
{
    if (replay_has(replay, hash) || policy_would_promote(replay->policy, hash, weight))
        return replay_request(replay, hash, weight);
    policy_decline(replay->policy, hash, weight);
    return REPLAY_MISS;
}

void replay_rescale(replay_t *replay, uint64_t capacity, replay_weigh_cb weigh, void *context)
{
    for (size_t i = 0; i < replay->bucket_count; i++) {
        for (object_t **link = &replay->buckets[i], *object; (object = *link);) {
            uint64_t weight = weigh(context, object->node.hash, policy_node_weight(&object->node));
            if (!weight) {
                policy_remove(replay->policy, &object->node);
                discard(link);
                continue;
            }
            if (weight != policy_node_weight(&object->node))
                reweigh(replay, object, weight);
            link = &object->next;
        }
    }
    replay->capacity = capacity;
    evict_down_to(replay, capacity);
}

const policy_t *replay_policy(const replay_t *replay)
{
    return replay->policy;
}

size_t replay_footprint(const replay_t *replay)
{
    return sizeof(*replay) + replay->bucket_count * sizeof(object_t *) + policy_overhead(replay->policy) +
           policy_entries(replay->policy) * OBJECT_FOOTPRINT;
}
