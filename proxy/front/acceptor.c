#include "proxy/front/acceptor.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "proxy/base/memory.h"

#define ACCEPT_PAUSE (100 * MILLISECOND)

enum {
    ACCEPTS_PER_TURN = 64,
    /* While this many connections are on their way to other workers, the next ones wait in the kernel's queue. */
    MAX_MOVING = 16,
};

typedef struct {
    const listener_t *listener;
    front_t *front;
    watch_t watch;
    loop_timer_t resume;
    int spare; /* a descriptor to give up when there is no other, so that a connection can still be taken */
    list_t link;
} acceptor_t;

static int open_spare(void)
{
    return open("/dev/null", O_RDONLY | O_CLOEXEC);
}

/* Returns 0 or an errno. */
static int accept_and_admit(acceptor_t *acceptor, bool has_last_descriptor)
{
    newcomer_t newcomer = {.listener = acceptor->listener, .has_last_descriptor = has_last_descriptor};
    socklen_t size = sizeof newcomer.peer;
    newcomer.fd = accept4(acceptor->watch.fd, &newcomer.peer.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (newcomer.fd < 0)
        return errno;
    connection_limit_admit(acceptor->front, newcomer);
    return 0;
}

/* A queued connection keeps the socket readable, and the loop would spin. So it is accepted with the spare descriptor,
 * which comes back when it or an idle connection is closed. If no spare is in sight, accepting pauses for a moment. */
static bool accept_with_spare(acceptor_t *acceptor)
{
    if (acceptor->spare < 0) {
        if (connection_limit_moving(acceptor->listener) == 0) {
            watch_read(&acceptor->watch, false);
            timer_set(acceptor->front->loop, &acceptor->resume, ACCEPT_PAUSE);
        }
        return false;
    }
    close(acceptor->spare);
    int error = accept_and_admit(acceptor, true);
    acceptor->spare = open_spare();
    return !error;
}

/* Returns whether another connection may be queued. */
static bool accept_one(acceptor_t *acceptor)
{
    if (acceptor->spare < 0)
        acceptor->spare = open_spare();
    int error = accept_and_admit(acceptor, false);
    if (error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM)
        return acceptor->front->hooks->free_descriptors(acceptor->front) || accept_with_spare(acceptor);
    return error != EAGAIN;
}

static void on_connection(watch_t *watch)
{
    acceptor_t *acceptor = container_of(watch, acceptor_t, watch);
    for (int i = 0; i < ACCEPTS_PER_TURN && connection_limit_moving(acceptor->listener) < MAX_MOVING; i++)
        if (!accept_one(acceptor))
            return;
}

static void on_resume(loop_timer_t *timer)
{
    acceptor_t *acceptor = container_of(timer, acceptor_t, resume);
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
    connection_limit_open(front, listener);
}

void listeners_close(front_t *front)
{
    for (list_t *link; (link = list_pop(&front->acceptors));) {
        acceptor_t *acceptor = container_of(link, acceptor_t, link);
        for (int i = 0; i < LISTENER_BACKLOG && accept_one(acceptor); i++)
            continue;
        timer_clear(front->loop, &acceptor->resume);
        watch_close(&acceptor->watch);
        if (acceptor->spare >= 0)
            close(acceptor->spare);
        free(acceptor);
    }
}
