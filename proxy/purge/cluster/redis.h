/* One blocking connection to Redis, on which every step has a time limit. One thread uses it, and any thread may call
 * `redis_interrupt`. A call that fails closes it, and leaves the reason in `error`, which never has the password. */
#pragma once

#include <pthread.h>

#include <hiredis/hiredis.h>

#include "conf/conf.h"
#include "store/base/slice.h"

enum { REDIS_ERROR_SIZE = 256, REDIS_MOST_WORDS = 12 };

/* Set `conf` and `lock`, and zero the rest. */
typedef struct {
    const conf_redis_t *conf;
    pthread_mutex_t lock; /* over changes to `context`, and `is_interrupted` */
    redisContext *context;
    bool is_interrupted;
    char error[REDIS_ERROR_SIZE];
} redis_t;

/* Looks the name up, connects and logs in, unless it is connected already. */
bool redis_connect(redis_t *redis);
void redis_close(redis_t *redis);
/* Makes the call under way fail, and every later one. */
void redis_interrupt(redis_t *redis);
/* Closes it with that reason. Returns false. */
bool redis_fail(redis_t *redis, const char *reason);

/* Queues a command, whose words are slices. It goes out when a reply is next awaited. */
#define redis_send(redis, ...) \
    redis_send_words(redis, (const slice_t[]){__VA_ARGS__}, sizeof((const slice_t[]){__VA_ARGS__}) / sizeof(slice_t))
void redis_send_words(redis_t *redis, const slice_t *words, size_t count);
/* The next reply, for the caller to free with freeReplyObject. An error from Redis is a failure too, and gives NULL. */
redisReply *redis_receive(redis_t *redis);
/* The same, for a reply that says nothing but that the command succeeded. */
bool redis_receive_success(redis_t *redis);

/* These take NULL, and give NULL, 0 or nothing for a reply of another shape. */
size_t redis_count(const redisReply *reply);
const redisReply *redis_element(const redisReply *reply, size_t index);
slice_t redis_text(const redisReply *reply);
