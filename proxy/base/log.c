#include "proxy/base/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>

#include "proxy/base/clock.h"

enum { MESSAGE_SIZE = 1000 };

static _Atomic log_level_t threshold = LOG_LEVEL_INFO;

void log_set_level(log_level_t level)
{
    threshold = level;
}

void log_write(log_level_t level, const char *format, ...)
{
    static const char *const names[] = {"debug", "info", "warning", "error", "notice"};
    if (level < threshold)
        return;

    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    char line[64 + 4 * MESSAGE_SIZE];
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
    fwrite(line, 1, (size_t)(out - line), stderr);
}
