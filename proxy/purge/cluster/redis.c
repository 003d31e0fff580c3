#include "proxy/purge/cluster/redis.h"

#include <stdio.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"

#define LOOKUP_LIMIT SECOND
#define CONNECTION_LIFETIME (5 * SECOND)

enum { READ_SIZE = 16 * 1024 };

/* Ways to learn the server's role, of which a connection keeps to the first that works. No ACL can forbid HELLO, but
 * Redis 5 lacks it and a service may hide it. The last is a write with an id that is never valid: a read-only replica
 * objects to the write before it looks at the id. */
typedef enum { PROBE_HELLO, PROBE_ROLE, PROBE_WRITE } probe_t;
typedef enum { ROLE_UNKNOWN, ROLE_PRIMARY, ROLE_REPLICA } role_t;

typedef struct redis_connection {
    transport_t transport;
    buffer_t output;
    redisReader *reader;
    probe_t probe;
} connection_t;

bool redis_init(redis_t *redis, const conf_cluster_t *conf, SSL_CTX *tls)
{
    *redis = (redis_t){.conf = conf, .tls = tls, .interrupt = eventfd(0, EFD_CLOEXEC)};
    return redis->interrupt >= 0;
}

static void close_connection(connection_t *connection)
{
    if (!connection)
        return;
    transport_close(&connection->transport);
    buffer_free(&connection->output);
    if (connection->reader)
        redisReaderFree(connection->reader);
    free(connection);
}

void redis_destroy(redis_t *redis)
{
    close_connection(redis->connection);
    resolver_free(&redis->resolver);
    if (redis->interrupt >= 0)
        close(redis->interrupt);
}

void redis_interrupt(redis_t *redis)
{
    eventfd_write(redis->interrupt, 1);
}

bool redis_fail(redis_t *redis, const char *reason)
{
    snprintf(redis->error, sizeof redis->error, "%s", reason);
    for (char *at = redis->error; *at; at++)
        if (*at < ' ' || *at > '~')
            *at = '?';
    close_connection(redis->connection);
    redis->connection = NULL;
    redis->was_refused = true;
    return false;
}

static bool fail_as_broken(redis_t *redis, const char *reason)
{
    redis_fail(redis, reason);
    redis->was_refused = false;
    return false;
}

void redis_send_words(redis_t *redis, const slice_t *words, size_t count)
{
    buffer_t *output = &redis->connection->output;
    buffer_printf(output, "*%zu\r\n", count);
    for (size_t i = 0; i < count; i++) {
        buffer_printf(output, "$%zu\r\n", words[i].size);
        buffer_append(output, words[i]);
        buffer_append(output, SLICE("\r\n"));
    }
}

static bool flush(redis_t *redis)
{
    connection_t *connection = redis->connection;
    bool is_written = transport_write(&connection->transport, buffer_slice(&connection->output));
    buffer_free(&connection->output);
    return is_written || fail_as_broken(redis, connection->transport.error);
}

/* Sends what is queued, and returns the next reply. */
static redisReply *receive(redis_t *redis)
{
    connection_t *connection = redis->connection;
    if (!flush(redis))
        return NULL;
    void *reply = NULL;
    while (redisReaderGetReply(connection->reader, &reply) == REDIS_OK) {
        if (reply)
            return reply;
        char bytes[READ_SIZE];
        size_t size = transport_read(&connection->transport, bytes, sizeof bytes);
        if (size == 0) {
            fail_as_broken(redis, connection->transport.error);
            return NULL;
        }
        redisReaderFeed(connection->reader, bytes, size);
    }
    redis_fail(redis, "its answer is not in Redis's protocol");
    return NULL;
}

/* Turns an error into a failure, for which `refusal` is the reason unless that is NULL. */
static redisReply *unless_error(redis_t *redis, redisReply *reply, const char *refusal)
{
    if (!reply || reply->type != REDIS_REPLY_ERROR)
        return reply;
    redis_fail(redis, refusal ? refusal : reply->str);
    freeReplyObject(reply);
    return NULL;
}

static bool receive_success(redis_t *redis, const char *refusal)
{
    redisReply *reply = unless_error(redis, receive(redis), refusal);
    bool has_succeeded = reply != NULL;
    freeReplyObject(reply);
    return has_succeeded;
}

static void send_probe(redis_t *redis)
{
    if (redis->connection->probe == PROBE_HELLO)
        redis_send(redis, SLICE("HELLO"), SLICE("2"));
    else if (redis->connection->probe == PROBE_ROLE)
        redis_send(redis, SLICE("ROLE"));
    else
        redis_send(redis, SLICE("XADD"), slice_of(redis->conf->stream), SLICE("0-0"), SLICE("probe"), SLICE(""));
}

static role_t role_in(const redisReply *reply, probe_t probe)
{
    if (probe == PROBE_WRITE)
        return redis_error_has(reply, "READONLY") ? ROLE_REPLICA : ROLE_PRIMARY;
    slice_t name = probe == PROBE_HELLO ? redis_field(reply, SLICE("role")) : redis_text(redis_element(reply, 0));
    if (slice_equal(name, SLICE("replica")) || slice_equal(name, SLICE("slave")))
        return ROLE_REPLICA;
    return name.size > 0 ? ROLE_PRIMARY : ROLE_UNKNOWN;
}

/* Reads the answer to `send_probe`, and goes on to the next probe if that tells nothing. */
static bool confirm_primary(redis_t *redis)
{
    for (redisReply *reply; (reply = receive(redis)); send_probe(redis)) {
        role_t role = role_in(reply, redis->connection->probe);
        freeReplyObject(reply);
        if (role != ROLE_UNKNOWN)
            return role == ROLE_PRIMARY || redis_fail(redis, "it is a replica, and only the primary has every purge");
        redis->connection->probe++;
    }
    return false;
}

void redis_free_replies(redisReply **replies, size_t count)
{
    for (size_t i = 0; i < count; i++)
        freeReplyObject(replies[i]);
}

bool redis_round_trip(redis_t *redis, redisReply **replies, size_t count)
{
    send_probe(redis);
    size_t received = 0;
    while (received < count && (replies[received] = receive(redis)))
        received++;
    if (received == count && confirm_primary(redis))
        return true;
    redis_free_replies(replies, received);
    return false;
}

redisReply *redis_call(redis_t *redis)
{
    redisReply *reply;
    return redis_round_trip(redis, &reply, 1) ? unless_error(redis, reply, NULL) : NULL;
}

/* Redis may quote a command's words in its error, and here one is the password. */
static bool log_in(redis_t *redis)
{
    const conf_redis_t *conf = &redis->conf->redis;
    if (!conf->password)
        return true;
    if (conf->user)
        redis_send(redis, SLICE("AUTH"), slice_of(conf->user), slice_of(conf->password));
    else
        redis_send(redis, SLICE("AUTH"), slice_of(conf->password));
    return receive_success(redis, "it refuses the user or the password");
}

static bool select_database(redis_t *redis)
{
    char number[TEXT_NUMBER_SIZE];
    if (redis->conf->redis.database == 0)
        return true;
    size_t size = (size_t)(text_put_number(number, redis->conf->redis.database) - number);
    redis_send(redis, SLICE("SELECT"), ((slice_t){number, size}));
    return receive_success(redis, NULL);
}

static bool reach(redis_t *redis, const struct addrinfo *address)
{
    connection_t *connection = redis->connection = memory_zeroed(sizeof *connection);
    return transport_connect(&connection->transport, address, redis->interrupt) ||
           fail_as_broken(redis, connection->transport.error);
}

static bool greet(redis_t *redis)
{
    connection_t *connection = redis->connection;
    if (!(connection->reader = redisReaderCreate()))
        return fail_as_broken(redis, "out of memory");
    if (redis->tls && !transport_start_tls(&connection->transport, redis->tls, redis->conf->redis.host))
        return fail_as_broken(redis, connection->transport.error);
    return log_in(redis) && select_database(redis) && redis_round_trip(redis, NULL, 0);
}

/* Takes the first of the name's addresses that has a primary. If none has, an address where nothing listens must not
 * hide the reason from one where something does, as with `localhost` and a Redis that has no IPv6. */
static bool connect_to_any(redis_t *redis, const struct addrinfo *addresses)
{
    char reason[REDIS_ERROR_SIZE] = "";
    for (const struct addrinfo *address = addresses; address; address = address->ai_next) {
        bool is_reached = reach(redis, address);
        if (is_reached && greet(redis))
            return true;
        if (is_reached || !*reason)
            memcpy(reason, redis->error, sizeof reason);
    }
    return redis_fail(redis, reason);
}

static bool open_connection(redis_t *redis)
{
    const conf_redis_t *conf = &redis->conf->redis;
    struct addrinfo *addresses;
    int error = resolver_find(&redis->resolver, conf->host, conf->port, LOOKUP_LIMIT, &addresses);
    if (error) {
        snprintf(redis->error, sizeof redis->error, "cannot resolve the name: %s", gai_strerror(error));
        return false;
    }
    bool is_connected = connect_to_any(redis, addresses);
    freeaddrinfo(addresses);
    return is_connected;
}

bool redis_connect(redis_t *redis)
{
    connection_t *old = redis->connection;
    if (old && clock_now() < redis->renew_at)
        return true;
    redis->connection = NULL;
    if (open_connection(redis)) {
        close_connection(old);
        redis->is_new = true;
    } else if (old) {
        log_debug("keeping the connection to Redis, since a new one failed: %s", redis->error);
        redis->connection = old;
    }
    redis->renew_at = clock_now() + CONNECTION_LIFETIME;
    return redis->connection != NULL;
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

slice_t redis_field(const redisReply *reply, slice_t name)
{
    for (size_t i = 0; i < redis_count(reply); i += 2)
        if (slice_equal(redis_text(redis_element(reply, i)), name))
            return redis_text(redis_element(reply, i + 1));
    return SLICE("");
}

bool redis_error_has(const redisReply *reply, const char *words)
{
    return reply && reply->type == REDIS_REPLY_ERROR && strstr(reply->str, words);
}
