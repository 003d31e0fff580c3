#include "proxy/base/log.h"

#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "proxy/base/clock.h"
#include "proxy/base/file.h"

enum { MESSAGE_SIZE = 1000 };

static _Atomic log_level_t threshold = LOG_LEVEL_INFO;

void log_set_level(log_level_t level)
{
    threshold = level;
}

/* A full disk may have cut the last line short, in this process or in the one before. The caller holds the lock. */
static bool write_line(const char *line, size_t size)
{
    static bool is_known_whole, is_mid_line;
    if (!is_known_whole && file_ends_mid_line(STDERR_FILENO, is_mid_line) && write(STDERR_FILENO, "\n", 1) != 1)
        return false;
    ssize_t written = write(STDERR_FILENO, line, size);
    is_known_whole = written == (ssize_t)size;
    is_mid_line = written > 0 && !is_known_whole;
    return is_known_whole;
}

/* A pipe that has room at all takes a line of up to PIPE_BUF bytes without waiting. */
static bool write_if_room(log_level_t level, const char *message)
{
    static const char *const names[] = {"debug", "info", "warning", "error", "notice"};
    char line[64 + 4 * MESSAGE_SIZE];
    _Static_assert(sizeof line <= PIPE_BUF, "a line must fit in one write");
    time_t seconds = clock_wall() / SECOND;
    struct tm utc;
    char *out = line + strftime(line, sizeof line, "%FT%TZ ", gmtime_r(&seconds, &utc));
    out += sprintf(out, "%s: ", names[level]);
    for (const char *c = message; *c; c++) {
        if ((unsigned char)*c < ' ' || *c == 0x7f)
            out += sprintf(out, "\\x%02x", (unsigned)*c);
        else
            *out++ = *c;
    }
    *out++ = '\n';
    return poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, 0) != 0 &&
           write_line(line, (size_t)(out - line));
}

static bool report_dropped(uint64_t count)
{
    char message[MESSAGE_SIZE];
    snprintf(message, sizeof message, "%" PRIu64 " lines were dropped while standard error was full", count);
    return write_if_room(LOG_LEVEL_WARN, message);
}

void log_write(log_level_t level, const char *format, ...)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static uint64_t dropped;
    if (level < threshold)
        return;

    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    pthread_mutex_lock(&lock);
    if (dropped && report_dropped(dropped))
        dropped = 0;
    dropped += !write_if_room(level, message);
    pthread_mutex_unlock(&lock);
}
