#include "proxy/server/challenges.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "conf/words.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/rules/routing.h"

enum { MAX_FILE_SIZE = 4096, MAX_QUEUED = 1024 };

/* Its exchange frees it, unless it ends while the pool reads: then the pool does. */
typedef struct {
    challenges_t *challenges;
    exchange_t *exchange; /* NULL once that has ended */
    bool is_being_read;
    list_t link;
    task_t answer;
    conf_t *conf;
    char token[NAME_MAX + 1];
    int failure; /* an errno, or 0 */
    char *body;
    size_t size;
} challenge_t;

static void free_challenge(challenge_t *challenge)
{
    conf_release(challenge->conf);
    free(challenge->body);
    free(challenge);
}

/* Closes the folder. Returns -1, with errno set, if it or the name cannot be opened. Whoever may write there must not
 * be able to publish other files by a link, or to hold the pool by a pipe. */
static int open_in(int folder, const char *name, int flags)
{
    if (folder < 0)
        return -1;
    int fd = openat(folder, name, flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY), cause = errno;
    close(folder);
    errno = cause;
    return fd;
}

/* dehydrated writes in the folder itself. certbot and lego take it for a site's root. */
static int open_file(const challenge_t *challenge, bool as_root)
{
    int folder = open(challenge->conf->acme_challenges, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (as_root)
        folder = open_in(open_in(folder, ".well-known", O_PATH | O_DIRECTORY), "acme-challenge", O_PATH | O_DIRECTORY);
    return open_in(folder, challenge->token, O_RDONLY);
}

static int read_from(challenge_t *challenge, int fd)
{
    if (fd < 0)
        return errno == ELOOP || errno == ENOTDIR || errno == ENXIO ? ENOENT : errno;
    struct stat status;
    int failure = fstat(fd, &status) != 0          ? errno
                  : !S_ISREG(status.st_mode)       ? ENOENT
                  : status.st_size > MAX_FILE_SIZE ? EFBIG
                                                   : 0;
    if (!failure) {
        challenge->body = memory_alloc((size_t)status.st_size + 1);
        ssize_t size = read(fd, challenge->body, (size_t)status.st_size);
        failure = size < 0 ? errno : 0;
        challenge->size = size < 0 ? 0 : (size_t)size;
    }
    close(fd);
    return failure;
}

static void read_file(challenge_t *challenge)
{
    challenge->failure = read_from(challenge, open_file(challenge, false));
    if (challenge->failure == ENOENT)
        challenge->failure = read_from(challenge, open_file(challenge, true));
    if (challenge->failure && challenge->failure != ENOENT)
        log_warn("cannot read the ACME challenge %s in %s: %s", challenge->token, challenge->conf->acme_challenges,
                 strerror(challenge->failure));
}

static void read_next(uv_work_t *work)
{
    challenges_t *challenges = container_of(work, challenges_t, work);
    pthread_mutex_lock(&challenges->lock);
    list_t *link = list_pop(&challenges->queue);
    if (link) {
        challenge_t *challenge = container_of(link, challenge_t, link);
        challenges->queued--;
        challenge->is_being_read = true;
        pthread_mutex_unlock(&challenges->lock);
        read_file(challenge);
        pthread_mutex_lock(&challenges->lock);
        challenge->is_being_read = false;
        if (challenge->exchange)
            loop_post(challenge->exchange->loop, &challenge->answer);
        else
            free_challenge(challenge);
    }
    pthread_mutex_unlock(&challenges->lock);
}

static void on_read(uv_work_t *work, int status);

static void on_wake(uv_async_t *wake)
{
    challenges_t *challenges = container_of(wake, challenges_t, wake);
    pthread_mutex_lock(&challenges->lock);
    if (challenges->is_attached && challenges->queued && !challenges->is_reading)
        challenges->is_reading = uv_queue_work(wake->loop, &challenges->work, read_next, on_read) == 0;
    pthread_mutex_unlock(&challenges->lock);
}

static void on_read(uv_work_t *work, int status)
{
    (void)status;
    challenges_t *challenges = container_of(work, challenges_t, work);
    challenges->is_reading = false;
    on_wake(&challenges->wake);
}

void challenges_init(challenges_t *challenges)
{
    *challenges = (challenges_t){.lock = PTHREAD_MUTEX_INITIALIZER};
    list_init(&challenges->queue);
}

void challenges_attach(challenges_t *challenges, uv_loop_t *loop)
{
    pthread_mutex_lock(&challenges->lock);
    challenges->is_attached = uv_async_init(loop, &challenges->wake, on_wake) == 0;
    pthread_mutex_unlock(&challenges->lock);
    on_wake(&challenges->wake);
}

void challenges_detach(challenges_t *challenges)
{
    pthread_mutex_lock(&challenges->lock);
    if (challenges->is_attached)
        uv_close((uv_handle_t *)&challenges->wake, NULL);
    challenges->is_attached = false;
    pthread_mutex_unlock(&challenges->lock);
}

static void answer(exchange_t *exchange, int failure, slice_t body)
{
    fields_t *fields = &exchange->response.fields;
    if (failure == ENOENT) {
        exchange_reply_text(exchange, 404, "There is no such challenge.");
    } else if (failure) {
        exchange_reply_text(exchange, 500, "The challenge cannot be read. The log says why.");
    } else {
        exchange_reply(exchange, 200, SLICE("text/plain"), body);
        fields_add(fields, &exchange->arena, FIELD_CACHE_CONTROL, SLICE("no-store"));
        fields_add(fields, &exchange->arena, FIELD_X_CONTENT_TYPE_OPTIONS, SLICE("nosniff"));
    }
    fields_add(fields, &exchange->arena, FIELD_CACHE_STATUS, SLICE("crema; detail=acme-challenge"));
}

static void on_read_file(task_t *task)
{
    const challenge_t *challenge = container_of(task, challenge_t, answer);
    answer(challenge->exchange, challenge->failure, (slice_t){challenge->body, challenge->size});
}

static void on_detach(exchange_t *exchange)
{
    challenge_t *challenge = exchange->handler_state;
    challenges_t *challenges = challenge->challenges;
    pthread_mutex_lock(&challenges->lock);
    challenges->queued -= list_is_linked(&challenge->link);
    list_remove(&challenge->link);
    loop_cancel(exchange->loop, &challenge->answer);
    challenge->exchange = NULL;
    if (!challenge->is_being_read)
        free_challenge(challenge);
    pthread_mutex_unlock(&challenges->lock);
}

static void enqueue(challenges_t *challenges, exchange_t *exchange, slice_t token)
{
    challenge_t *challenge = memory_alloc(sizeof *challenge);
    *challenge = (challenge_t){.challenges = challenges,
                               .exchange = exchange,
                               .answer.run = on_read_file,
                               .conf = conf_retain((conf_t *)exchange_conf(exchange))};
    memcpy(challenge->token, token.data, token.size);
    exchange->handler_state = challenge;
    exchange->on_detach = on_detach;
    pthread_mutex_lock(&challenges->lock);
    bool has_room = challenges->queued < MAX_QUEUED;
    if (has_room) {
        list_append(&challenges->queue, &challenge->link);
        challenges->queued++;
        if (challenges->is_attached)
            uv_async_send(&challenges->wake);
    }
    pthread_mutex_unlock(&challenges->lock);
    if (!has_room)
        exchange_refuse(exchange, 503, "Too many requests for challenges are waiting.");
}

/* Tokens are base64url. A dot is let in as well, since people try their set-up with test.txt. */
static bool is_token(slice_t name, arena_t *arena)
{
    return name.size > 0 && name.size <= NAME_MAX && name.data[0] != '.' &&
           conf_made_of(arena_join(arena, name, (slice_t){"", 1}).data, CONF_ALPHANUMERICS "_-.");
}

bool challenges_handle(challenges_t *challenges, exchange_t *exchange)
{
    const request_head_t *request = &exchange->request;
    if (!rules_is_challenge(exchange_conf(exchange), request))
        return false;
    slice_t token = slice_after(rules_target_path(request->target), sizeof CHALLENGE_PREFIX - 1);
    exchange->outcome = OUTCOME_LOCAL;
    if (request->method != METHOD_GET && request->method != METHOD_HEAD) {
        exchange_refuse(exchange, 405, "A challenge is fetched with GET.");
        fields_add_named(&exchange->response.fields, &exchange->arena, SLICE("Allow"), SLICE("GET, HEAD"));
    } else if (is_token(token, &exchange->arena)) {
        enqueue(challenges, exchange, token);
    } else {
        answer(exchange, ENOENT, SLICE(""));
    }
    return true;
}
