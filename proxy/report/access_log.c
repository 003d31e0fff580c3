#include "proxy/report/access_log.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "proxy/base/file.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"

enum {
    MAX_QUEUE_SIZE = 2 * 1024 * 1024,
    GATHER_MICROSECONDS = 10000, /* the writer's pause after each write, in which lines gather into the next */
    FINAL_WRITE_SECONDS = 2,
    KEEP_DESTINATION = -2,
};

struct access_log {
    pthread_t writer;
    int fd; /* the writer's; -1 for none */
    bool is_failing, is_unused;
    bool is_mid_line; /* a write stopped there, as on a full disk */
    _Atomic uint64_t dropped_lines;

    pthread_mutex_t lock; /* guards the rest, and is never held during a write */
    pthread_cond_t changed;
    buffer_t queue;
    int next_fd;           /* or KEEP_DESTINATION */
    size_t old_lines_size; /* how much of the queue was there before `next_fd` */
    bool has_writer, is_stopping;
};

static void drop(access_log_t *log, slice_t lines)
{
    while (lines.size) {
        slice_split(&lines, '\n');
        log->dropped_lines++;
    }
}

/* Takes what it writes off `bytes`. Returns false, with errno set, if that is not all of them. */
static bool write_all(access_log_t *log, slice_t *bytes)
{
    while (bytes->size) {
        ssize_t written = write(log->fd, bytes->data, bytes->size);
        if (written > 0) {
            log->is_mid_line = !slice_starts_with(slice_after(*bytes, (size_t)written - 1), SLICE("\n"));
            *bytes = slice_after(*bytes, (size_t)written);
        } else if (written == 0 || errno == EAGAIN) {
            poll(&(struct pollfd){.fd = log->fd, .events = POLLOUT}, 1, -1);
        } else if (errno != EINTR) {
            return false;
        }
    }
    return true;
}

static void write_lines(access_log_t *log, slice_t lines)
{
    if (!lines.size || log->fd < 0)
        return;
    /* Whoever made room on the disk may have emptied the file. */
    if (log->is_failing || log->is_unused)
        log->is_mid_line = file_ends_mid_line(log->fd, log->is_mid_line);
    log->is_unused = false;
    slice_t line_end = log->is_mid_line ? SLICE("\n") : SLICE("");
    bool is_written = write_all(log, &line_end) && write_all(log, &lines);
    if (!is_written && !log->is_failing)
        log_warn("cannot write the access log, so lines are dropped: %s", strerror(errno));
    log->is_failing = !is_written;
    drop(log, lines);
}

static bool is_same_file(int fd, int other_fd)
{
    struct stat status, other;
    return fstat(fd, &status) == 0 && fstat(other_fd, &other) == 0 && status.st_dev == other.st_dev &&
           status.st_ino == other.st_ino;
}

static void take_destination(access_log_t *log, int fd)
{
    log->is_mid_line = log->is_mid_line && fd >= 0 && log->fd >= 0 && is_same_file(log->fd, fd);
    log->is_unused = true;
    if (log->fd >= 0)
        close(log->fd);
    log->fd = fd;
}

/* Returns whether to go on. */
static bool write_next_batch(access_log_t *log)
{
    pthread_mutex_lock(&log->lock);
    while (!log->queue.size && log->next_fd == KEEP_DESTINATION && !log->is_stopping)
        pthread_cond_wait(&log->changed, &log->lock);
    buffer_t batch = log->queue;
    int next_fd = log->next_fd;
    size_t old_size = log->old_lines_size;
    bool is_last = log->is_stopping;
    log->queue = (buffer_t){0};
    log->next_fd = KEEP_DESTINATION;
    log->old_lines_size = 0;
    pthread_mutex_unlock(&log->lock);

    write_lines(log, slice_first(buffer_slice(&batch), old_size));
    if (next_fd != KEEP_DESTINATION)
        take_destination(log, next_fd);
    write_lines(log, slice_after(buffer_slice(&batch), old_size));
    buffer_free(&batch);
    return !is_last;
}

static void *run_writer(void *log)
{
    while (write_next_batch(log))
        usleep(GATHER_MICROSECONDS);
    return NULL;
}

access_log_t *access_log_create(void)
{
    access_log_t *log = memory_alloc(sizeof *log);
    *log = (access_log_t){
        .fd = -1, .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER, .next_fd = KEEP_DESTINATION};
    return log;
}

static bool stop_writer(access_log_t *log)
{
    pthread_mutex_lock(&log->lock);
    log->is_stopping = true;
    pthread_cond_signal(&log->changed);
    pthread_mutex_unlock(&log->lock);
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += FINAL_WRITE_SECONDS;
    return pthread_timedjoin_np(log->writer, NULL, &deadline) == 0;
}

void access_log_destroy(access_log_t *log)
{
    if (log->has_writer && !stop_writer(log)) {
        pthread_detach(log->writer); /* it is stuck in a write, and keeps the log until the process ends */
        return;
    }
    if (log->fd >= 0)
        close(log->fd);
    buffer_free(&log->queue);
    free(log);
}

static void switch_to(access_log_t *log, int fd)
{
    pthread_mutex_lock(&log->lock);
    if (!log->has_writer && fd >= 0)
        log->has_writer = pthread_create(&log->writer, NULL, run_writer, log) == 0;
    if (log->next_fd >= 0)
        close(log->next_fd);
    else if (log->next_fd == KEEP_DESTINATION)
        log->old_lines_size = log->queue.size;
    log->next_fd = fd;
    pthread_cond_signal(&log->changed);
    pthread_mutex_unlock(&log->lock);
}

bool access_log_open(access_log_t *log, const conf_t *conf, conf_error_t *error)
{
    enum { MODE = 0640 };
    int fd = -1;
    if (conf->log.access == CONF_ACCESS_STDOUT)
        fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    else if (conf->log.access == CONF_ACCESS_FILE) /* without O_NONBLOCK, a pipe with no reader would never open */
        fd = open(conf->log.access_path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, MODE);
    if (fd < 0 && conf->log.access != CONF_ACCESS_OFF) {
        conf_error_at(error, conf->file, (conf_mark_t){0},
                      "cannot open the access log %s: %s; change log.access or its permissions",
                      conf->log.access_path ? conf->log.access_path : "stdout", strerror(errno));
        return false;
    }
    switch_to(log, fd);
    return true;
}

void access_log_submit(access_log_t *log, buffer_t *lines)
{
    pthread_mutex_lock(&log->lock);
    bool fits = log->queue.size + lines->size <= MAX_QUEUE_SIZE;
    if (fits) {
        buffer_append(&log->queue, buffer_slice(lines));
        pthread_cond_signal(&log->changed);
    }
    pthread_mutex_unlock(&log->lock);
    if (!fits)
        drop(log, buffer_slice(lines));
    buffer_free(lines);
}

uint64_t access_log_dropped_lines(access_log_t *log)
{
    return log->dropped_lines;
}
