/* Reads the requests in a trace of `KEY SIZE` lines, or in a Common or Combined access log, as a stream. The text may
 * be UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and its lines may end in LF, CRLF or CR. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

enum { TRACE_MAX_LINE = 128 * 1024, TRACE_HEAD_SIZE = 4 };

typedef enum {
    TRACE_REQUEST,
    /* A log line for anything but a GET that got a 200. Only those give the size of a whole object. */
    TRACE_SKIPPED,
    TRACE_UNREADABLE,
    /* The end of the file, or a failure to read it: ask ferror. */
    TRACE_END
} trace_result_t;

typedef struct {
    uint64_t hash, size;
} trace_request_t;

typedef struct {
    FILE *file;
    /* The program that unpacks the file, if it is compressed and so cannot be read. */
    const char *unpacker;
    uint64_t line_number;

    /* The first bytes, which were read to tell the encoding. */
    unsigned char head[TRACE_HEAD_SIZE];
    size_t head_size, head_used;
    unsigned unit_size;
    bool big_endian, after_return, is_log;
    char line[TRACE_MAX_LINE];
} trace_t;

/* The caller still owns `file`. */
void trace_start(trace_t *trace, FILE *file);
/* Reads the next line that is not blank. */
trace_result_t trace_next(trace_t *trace, trace_request_t *request);
