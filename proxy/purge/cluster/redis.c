#include "proxy/purge/cluster/redis.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>

#include "proxy/base/text.h"

static const struct timeval connect_limit = {.tv_sec = 1}, silence_limit = {.tv_sec = 2};

void redis_close(redis_t *redis)
{
    pthread_mutex_lock(&redis->lock);
    redisFree(redis->context);
    redis->context = NULL;
    pthread_mutex_unlock(&redis->lock);
}

void redis_interrupt(redis_t *redis)
{
    pthread_mutex_lock(&redis->lock);
    redis->is_interrupted = true;
    if (redis->context)
        shutdown(redis->context->fd, SHUT_RDWR);
    pthread_mutex_unlock(&redis->lock);
}

bool redis_fail(redis_t *redis, const char *reason)
{
    snprintf(redis->error, sizeof redis->error, "%s", reason);
    redis_close(redis);
    return false;
}

void redis_send_words(redis_t *redis, const slice_t *words, size_t count)
{
    const char *texts[REDIS_MOST_WORDS];
    size_t sizes[REDIS_MOST_WORDS];
    assert(count <= REDIS_MOST_WORDS);
    for (size_t i = 0; i < count; i++) {
        texts[i] = words[i].data;
        sizes[i] = words[i].size;
    }
    /* A failure sticks to the context, and shows when the reply is awaited. */
    redisAppendCommandArgv(redis->context, (int)count, texts, sizes);
}

/* If Redis answers with an error, `refusal` is reported in place of its text, unless that is NULL. */
static redisReply *receive(redis_t *redis, const char *refusal)
{
    void *received = NULL;
    if (redisGetReply(redis->context, &received) != REDIS_OK || !received) {
        bool is_silent = redis->context->err == REDIS_ERR_IO && errno == EAGAIN;
        redis_fail(redis, is_silent ? "it has stopped answering" : redis->context->errstr);
        return NULL;
    }
    redisReply *reply = received;
    if (reply->type != REDIS_REPLY_ERROR)
        return reply;
    redis_fail(redis, refusal ? refusal : reply->str);
    freeReplyObject(reply);
    return NULL;
}

static bool discard(redisReply *reply)
{
    bool has_succeeded = reply != NULL;
    freeReplyObject(reply);
    return has_succeeded;
}

redisReply *redis_receive(redis_t *redis)
{
    return receive(redis, NULL);
}

bool redis_receive_success(redis_t *redis)
{
    return discard(redis_receive(redis));
}

/* Redis may quote a command's words in its error, and here one is the password. */
static bool log_in(redis_t *redis)
{
    const conf_redis_t *conf = redis->conf;
    if (!conf->password)
        return true;
    if (conf->user)
        redis_send(redis, SLICE("AUTH"), slice_of(conf->user), slice_of(conf->password));
    else
        redis_send(redis, SLICE("AUTH"), slice_of(conf->password));
    return discard(receive(redis, "it refuses the user or the password"));
}

static bool select_database(redis_t *redis)
{
    char number[TEXT_NUMBER_SIZE];
    if (redis->conf->database == 0)
        return true;
    size_t size = (size_t)(text_put_number(number, redis->conf->database) - number);
    redis_send(redis, SLICE("SELECT"), ((slice_t){number, size}));
    return redis_receive_success(redis);
}

bool redis_connect(redis_t *redis)
{
    if (redis->context)
        return true;
    redisContext *context = redisConnectWithTimeout(redis->conf->host, redis->conf->port, connect_limit);
    pthread_mutex_lock(&redis->lock);
    redis->context = context;
    bool is_interrupted = redis->is_interrupted;
    pthread_mutex_unlock(&redis->lock);
    if (!context || is_interrupted)
        return redis_fail(redis, strerror(context ? ECANCELED : ENOMEM));
    if (context->err || redisSetTimeout(context, silence_limit) != REDIS_OK)
        return redis_fail(redis, context->errstr);
    return log_in(redis) && select_database(redis);
}

size_t redis_count(const redisReply *reply)
{
    return reply && reply->type == REDIS_REPLY_ARRAY ? reply->elements : 0;
}

const redisReply *redis_element(const redisReply *reply, size_t index)
{
    return index < redis_count(reply) ? reply->element[index] : NULL;
}

slice_t redis_text(const redisReply *reply)
{
    return reply && reply->type == REDIS_REPLY_STRING ? (slice_t){reply->str, reply->len} : SLICE("");
}
