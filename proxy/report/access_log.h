/* The access log. Workers format lines and queue them once a turn; a thread of its own writes them, so a slow disk or a
 * full pipe holds up nobody. Lines that do not fit in the queue are dropped and counted. */
#pragma once

#include "conf/conf.h"
#include "proxy/base/buffer.h"

typedef struct access_log access_log_t;

access_log_t *access_log_create(void);
/* Writes what is queued, unless the destination has stopped taking it. */
void access_log_destroy(access_log_t *log);

/* Opens the configured destination, anew if it is a file, and writes there from now on. On failure the old one stays.
 * It may block, so it is not for a worker's thread. */
bool access_log_open(access_log_t *log, const conf_t *conf, conf_error_t *error);

/* Takes the lines out of the buffer. */
void access_log_submit(access_log_t *log, buffer_t *lines);
uint64_t access_log_dropped_lines(access_log_t *log);
