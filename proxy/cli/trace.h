/* Reads the requests in a trace or an access log, as a stream. docs/simulate.md lists the formats.
 *
 * The first lines are held back as a sample, which shows whether the file is a log or a table. A log's line has a shape
 * of its own, so each is read by itself and formats may be mixed. A table's row means nothing without its layout, which
 * comes from the caller, from a header, or from a guess over the sample. */
#pragma once

#include "proxy/cli/trace/json_log.h"
#include "proxy/cli/trace/lines.h"
#include "proxy/cli/trace/table.h"

enum { TRACE_FAILURE_SIZE = 512 };

typedef struct {
    /* After TRACE_END: empty, or why the file is refused, as words to follow its name. */
    char failure[TRACE_FAILURE_SIZE];
    /* The last line. What the record points to lasts until the next. */
    uint64_t line_number;
    record_t record;
    keys_t keys;

    bool is_table, has_given_columns;
    table_t table;
    json_log_t json;
    buffer_t sample;
    slice_t unread_sample;
    lines_t lines;
} trace_t;

/* The caller still owns `file`. */
void trace_start(trace_t *trace, FILE *file);
/* The same, for a table whose columns the caller knows. */
void trace_start_table(trace_t *trace, FILE *file, const table_t *columns);
void trace_finish(trace_t *trace);

/* Reads the next line that is not blank, a comment or a header. */
trace_result_t trace_next(trace_t *trace, trace_request_t *request);
