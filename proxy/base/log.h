/* Messages for the operator, one line each on standard error. Any thread may log. Control characters are escaped, so
 * text from a client or an origin cannot forge a line. While standard error is full, lines are dropped and
 * counted, so a reader that has stopped holds up no worker. */
#pragma once

typedef enum { LOG_LEVEL_DEBUG, LOG_LEVEL_INFO, LOG_LEVEL_WARN, LOG_LEVEL_ERROR, LOG_LEVEL_NOTICE } log_level_t;

void log_set_level(log_level_t level);
__attribute__((format(printf, 2, 3))) void log_write(log_level_t level, const char *format, ...);

#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warn(...) log_write(LOG_LEVEL_WARN, __VA_ARGS__)
#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
/* Not an error, and yet written at every level. */
#define log_notice(...) log_write(LOG_LEVEL_NOTICE, __VA_ARGS__)
