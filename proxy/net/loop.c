/* The only file that knows libh2o's event loop. Its sockets report readiness and crema does the reading: libh2o would
 * read until the kernel has no more, so a fast origin could fill memory faster than a slow client empties it. Its
 * timeouts follow the wall clock, so alarms are kept here instead. */
#include "proxy/net/loop.h"

#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <h2o/socket.h>

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/net/alarm_heap.h"

/* Tasks beget tasks: a read wakes a reader, which writes, which starts the next request. After this many generations
 * the other connections get their turn. */
enum { MAX_TASK_GENERATIONS = 8 };

struct loop {
    h2o_evloop_t *events;
    nanos_t now;
    bool now_is_known;
    alarm_heap_t alarms;
    list_t tasks;
    watch_t doorbell;
    pthread_mutex_t inbox_lock;
    list_t inbox;
    char *scratch;
};

static _Thread_local loop_t *running_loop;

static void on_doorbell(watch_t *doorbell)
{
    loop_t *loop = container_of(doorbell, loop_t, doorbell);
    eventfd_t rings;
    eventfd_read(doorbell->fd, &rings);
    pthread_mutex_lock(&loop->inbox_lock);
    for (list_t *link; (link = list_pop(&loop->inbox));) {
        task_t *task = container_of(link, task_t, inbox_link);
        task->posted = false;
        loop_defer(loop, task);
    }
    pthread_mutex_unlock(&loop->inbox_lock);
}

loop_t *loop_create(void)
{
    /* libh2o aborts if it gets no descriptor, so make sure of one for it. */
    int doorbell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    int spare = dup(doorbell);
    if (spare < 0) {
        if (doorbell >= 0)
            close(doorbell);
        return NULL;
    }
    close(spare);

    loop_t *loop = memory_zeroed(sizeof *loop);
    loop->events = h2o_evloop_create();
    loop->scratch = memory_alloc(LOOP_SCRATCH_SIZE);
    list_init(&loop->tasks);
    list_init(&loop->inbox);
    pthread_mutex_init(&loop->inbox_lock, NULL);
    loop->doorbell.on_readable = on_doorbell;
    watch_open(&loop->doorbell, loop, doorbell);
    watch_read(&loop->doorbell, true);
    return loop;
}

void loop_destroy(loop_t *loop)
{
    /* A thread that has just posted may still be inside the lock. */
    pthread_mutex_lock(&loop->inbox_lock);
    watch_close(&loop->doorbell);
    pthread_mutex_unlock(&loop->inbox_lock);
    h2o_evloop_destroy(loop->events);
    pthread_mutex_destroy(&loop->inbox_lock);
    alarm_heap_free(&loop->alarms);
    free(loop->scratch);
    free(loop);
}

static void run_task_generation(loop_t *loop)
{
    list_t end = {0};
    list_append(&loop->tasks, &end);
    for (list_t *link; (link = list_pop(&loop->tasks)) != &end;) {
        task_t *task = container_of(link, task_t, link);
        task->run(task);
    }
}

void loop_turn(loop_t *loop)
{
    running_loop = loop;
    loop->now_is_known = false;
    h2o_evloop_run(loop->events, list_is_empty(&loop->tasks) ? clock_wait_until(alarm_heap_next(&loop->alarms)) : 0);
    for (alarm_t *alarm; (alarm = alarm_heap_pop(&loop->alarms, loop_now(loop)));)
        alarm->ring(alarm);
    for (int i = 0; i < MAX_TASK_GENERATIONS && !list_is_empty(&loop->tasks); i++)
        run_task_generation(loop);
    running_loop = NULL;
}

nanos_t loop_now(loop_t *loop)
{
    if (!loop->now_is_known) {
        loop->now = clock_now();
        loop->now_is_known = true;
    }
    return loop->now;
}

char *loop_scratch(loop_t *loop)
{
    return loop->scratch;
}

void loop_defer(loop_t *loop, task_t *task)
{
    if (!list_is_linked(&task->link))
        list_append(&loop->tasks, &task->link);
}

void loop_post(loop_t *loop, task_t *task)
{
    if (loop == running_loop) {
        loop_defer(loop, task);
        return;
    }
    pthread_mutex_lock(&loop->inbox_lock);
    if (!task->posted) {
        if (list_is_empty(&loop->inbox))
            eventfd_write(loop->doorbell.fd, 1);
        task->posted = true;
        list_append(&loop->inbox, &task->inbox_link);
    }
    pthread_mutex_unlock(&loop->inbox_lock);
}

void loop_cancel(loop_t *loop, task_t *task)
{
    list_remove(&task->link);
    if (!task->posted)
        return;
    pthread_mutex_lock(&loop->inbox_lock);
    list_remove(&task->inbox_link);
    task->posted = false;
    pthread_mutex_unlock(&loop->inbox_lock);
}

void alarm_set(loop_t *loop, alarm_t *alarm, nanos_t delay)
{
    nanos_t now = loop_now(loop);
    alarm_heap_set(&loop->alarms, alarm, now + MAX(MIN(delay, NEVER - 1 - now), 1));
}

void alarm_clear(loop_t *loop, alarm_t *alarm)
{
    alarm_heap_remove(&loop->alarms, alarm);
}

void watch_open(watch_t *watch, loop_t *loop, int fd)
{
    watch->fd = fd;
    watch->reading = watch->awaiting_write = false;
    watch->socket = h2o_evloop_socket_create(loop->events, fd, H2O_SOCKET_FLAG_DONT_READ);
    watch->socket->data = watch;
}

void watch_close(watch_t *watch)
{
    if (!watch->socket)
        return;
    h2o_socket_close(watch->socket);
    watch->socket = NULL;
    watch->fd = -1;
}

static void on_socket_readable(h2o_socket_t *socket, const char *error)
{
    (void)error;
    watch_t *watch = socket->data;
    watch->on_readable(watch);
}

void watch_read(watch_t *watch, bool on)
{
    if (watch->reading == on)
        return;
    watch->reading = on;
    if (on)
        h2o_socket_read_start(watch->socket, on_socket_readable);
    else
        h2o_socket_read_stop(watch->socket);
}

static void on_socket_writable(h2o_socket_t *socket, const char *error)
{
    (void)error;
    watch_t *watch = socket->data;
    watch->awaiting_write = false;
    watch->on_writable(watch);
}

void watch_await_write(watch_t *watch)
{
    if (watch->awaiting_write)
        return;
    watch->awaiting_write = true;
    h2o_socket_notify_write(watch->socket, on_socket_writable);
}
