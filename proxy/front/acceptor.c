#include "proxy/front/acceptor.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/front/client.h"

#define ACCEPT_PAUSE (100 * MILLISECOND)
#define WARNING_INTERVAL (10 * SECOND)

enum { ACCEPTS_PER_TURN = 64 };

typedef struct {
    const listener_t *listener;
    front_t *front;
    watch_t watch;
    loop_timer_t resume;
    int spare; /* a descriptor to give up when there is no other, so that a connection can be taken and closed */
    nanos_t next_warning;
    list_t link;
} acceptor_t;

static void report_shed(acceptor_t *acceptor, const char *reason)
{
    front_count(acceptor->front, COUNTER_CONNECTIONS_SHED);
    nanos_t now = loop_now(acceptor->front->loop);
    if (now < acceptor->next_warning)
        return;
    acceptor->next_warning = now + WARNING_INTERVAL;
    log_warn("turning connections away: %s", reason);
}

static int open_spare(void)
{
    return open("/dev/null", O_RDONLY | O_CLOEXEC);
}

/* A queued connection keeps the socket readable, and the loop would spin. So it is accepted with the spare descriptor
 * and closed. If there is no spare, accepting pauses for a moment. */
static bool shed_without_descriptors(acceptor_t *acceptor)
{
    if (acceptor->spare < 0) {
        watch_read(&acceptor->watch, false);
        timer_set(acceptor->front->loop, &acceptor->resume, ACCEPT_PAUSE);
        return false;
    }
    close(acceptor->spare);
    int fd = accept4(acceptor->watch.fd, NULL, NULL, SOCK_CLOEXEC);
    if (fd >= 0) {
        close(fd);
        report_shed(acceptor, "out of file descriptors; raise the limit with ulimit -n or LimitNOFILE");
    }
    acceptor->spare = open_spare();
    return fd >= 0;
}

static bool take_place(connection_count_t *count)
{
    if (!count || atomic_fetch_add(&count->open, 1) < count->limit)
        return true;
    count->open--;
    return false;
}

void listener_forget_client(const listener_t *listener)
{
    if (listener->count)
        listener->count->open--;
}

/* Returns whether another connection may be queued. */
static bool accept_one(acceptor_t *acceptor)
{
    address_t peer = {0};
    socklen_t size = sizeof peer;
    int fd = accept4(acceptor->watch.fd, &peer.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM)
            return acceptor->front->hooks->free_descriptors(acceptor->front) || shed_without_descriptors(acceptor);
        return errno != EAGAIN;
    }
    if (!take_place(acceptor->listener->count)) {
        close(fd);
        report_shed(acceptor, "too many are open; raise limits.connections, and ulimit -n to match");
        return true;
    }
    front_count(acceptor->front, COUNTER_CONNECTIONS_ACCEPTED);
    client_open(acceptor->front, acceptor->listener, fd, &peer);
    return true;
}

static void accept_up_to(acceptor_t *acceptor, int count)
{
    while (count > 0 && accept_one(acceptor))
        count--;
}

static void on_connection(watch_t *watch)
{
    accept_up_to(container_of(watch, acceptor_t, watch), ACCEPTS_PER_TURN);
}

static void on_resume(loop_timer_t *timer)
{
    acceptor_t *acceptor = container_of(timer, acceptor_t, resume);
    acceptor->spare = open_spare();
    watch_read(&acceptor->watch, true);
}

void listener_accept_on(listener_t *listener, size_t socket, front_t *front)
{
    acceptor_t *acceptor = memory_alloc(sizeof *acceptor);
    *acceptor = (acceptor_t){.listener = listener,
                             .front = front,
                             .watch.on_readable = on_connection,
                             .resume.fire = on_resume,
                             .spare = open_spare()};
    watch_open(&acceptor->watch, front->loop, listener->sockets[socket]);
    listener->sockets[socket] = -1;
    watch_read(&acceptor->watch, true);
    list_append(&front->acceptors, &acceptor->link);
}

void listeners_close(front_t *front)
{
    for (list_t *link; (link = list_pop(&front->acceptors));) {
        acceptor_t *acceptor = container_of(link, acceptor_t, link);
        accept_up_to(acceptor, LISTENER_BACKLOG);
        timer_clear(front->loop, &acceptor->resume);
        watch_close(&acceptor->watch);
        if (acceptor->spare >= 0)
            close(acceptor->spare);
        free(acceptor);
    }
}
