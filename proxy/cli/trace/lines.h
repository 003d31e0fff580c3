/* A file's lines, as UTF-8. The text may be UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and its lines
 * may end in LF, CRLF or CR. */
#pragma once

#include "proxy/cli/trace/source.h"

enum { TRACE_MAX_LINE = 128 * 1024 };

typedef struct {
    source_t source;
    slice_t block; /* what is left of it */
    unsigned unit_size;
    bool big_endian, after_return;
    char line[TRACE_MAX_LINE];
} lines_t;

/* End with `source_finish`. */
void lines_start(lines_t *lines, FILE *file);
/* The line is trimmed, except of tabs at its start, and lasts until the next call. One that is too long is cut to
 * TRACE_MAX_LINE. */
bool lines_next(lines_t *lines, slice_t *line);
