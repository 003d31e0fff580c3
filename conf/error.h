/* What is wrong with a configuration, as one line for its author. */
#pragma once

enum { CONF_ERROR_SIZE = 1024 };

/* "FILE:LINE:COLUMN: what is wrong; how to fix it", or without the place when no file is at fault. It is valid UTF-8
 * and has no control characters, so no final newline either. */
typedef struct {
    char message[CONF_ERROR_SIZE];
} conf_error_t;

/* A place in the file, counted from 1. A line of 0 means that the value came from a flag or a default. */
typedef struct {
    unsigned line;
    unsigned column;
} conf_mark_t;

/* Formats an error at `mark` in `file`, which is conf_t's member of that name and may be NULL. */
void conf_error_at(conf_error_t *error, const char *file, conf_mark_t mark, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
