/* One blocking connection to the Redis primary, on which every step has a time limit. One thread uses it, and any
 * thread may call `redis_interrupt`. A call that fails closes it, and leaves the reason in `error`, which is printable
 * ASCII and never has the password.
 *
 * After a failover an open connection may lead to a server that answers well and gets no more purges. Two things guard
 * against that. Each round trip ends by asking the server's role, and its replies count only if it is still a primary.
 * And since a deposed primary may not know that it is one, the connection is replaced every few seconds by a new one,
 * to wherever the address leads by then. */
#pragma once

#include <hiredis/hiredis.h>

#include "conf/conf.h"
#include "proxy/base/buffer.h"
#include "proxy/purge/cluster/resolver.h"
#include "proxy/purge/cluster/transport.h"

enum { REDIS_ERROR_SIZE = TRANSPORT_ERROR_SIZE };

typedef struct {
    const conf_cluster_t *conf;
    SSL_CTX *tls; /* NULL for redis:// */
    int interrupt;
    resolver_t resolver;
    struct redis_connection *connection; /* or NULL */
    nanos_t renew_at;
    bool is_new;      /* set with each connection, for the user to clear once it has checked what it finds there */
    bool was_refused; /* whether the last failure was an answer of Redis's, rather than a broken connection */
    char error[REDIS_ERROR_SIZE];
} redis_t;

/* Borrows `conf` and `tls`. Returns false with errno set. Call `redis_destroy` either way. */
bool redis_init(redis_t *redis, const conf_cluster_t *conf, SSL_CTX *tls);
void redis_destroy(redis_t *redis);

/* Makes sure of a connection. One that is due to be replaced is kept if no other can be had. */
bool redis_connect(redis_t *redis);
/* Makes the wait under way fail, and every later one. */
void redis_interrupt(redis_t *redis);
/* Closes it with that reason, as a refusal. Returns false. */
bool redis_fail(redis_t *redis, const char *reason);

/* Queues a command, whose words are slices. */
#define redis_send(redis, ...) \
    redis_send_words(redis, (const slice_t[]){__VA_ARGS__}, sizeof((const slice_t[]){__VA_ARGS__}) / sizeof(slice_t))
void redis_send_words(redis_t *redis, const slice_t *words, size_t count);
/* Sends the `count` queued commands and gets their replies, which may be errors, for the caller to free with
 * freeReplyObject. If it fails there are none. */
bool redis_round_trip(redis_t *redis, redisReply **replies, size_t count);
/* The same for one command, to which an error is a failure too and gives NULL. */
redisReply *redis_call(redis_t *redis);
void redis_free_replies(redisReply **replies, size_t count);

/* These take NULL, and give NULL, 0 or nothing for a reply of another shape. */
size_t redis_count(const redisReply *reply);
const redisReply *redis_element(const redisReply *reply, size_t index);
slice_t redis_text(const redisReply *reply);
/* The value in a list of names and values. */
slice_t redis_field(const redisReply *reply, slice_t name);
/* Whether it is an error that has these words. */
bool redis_error_has(const redisReply *reply, const char *words);
