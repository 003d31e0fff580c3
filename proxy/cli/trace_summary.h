/* What `crema simulate` tells of its input, on standard error, and whether the results can be trusted. */
#pragma once

#include "proxy/cli/trace.h"

/* A line that was not replayed, and why. */
typedef struct {
    uint64_t number;
    const char *cause;
} left_line_t;

/* A zeroed one, given its name, is new. */
typedef struct {
    const char *name;
    uint64_t used, skipped, unreadable, with_size, with_cut_query;
    left_line_t first_skipped, first_unreadable;
    bool formats[FORMAT_COUNT];
    char target_name[MAX_NAME_SIZE], size_name[MAX_NAME_SIZE];
} trace_summary_t;

/* Counts the line that `trace_next` has just read. */
void trace_summary_add(trace_summary_t *summary, const trace_t *trace, trace_result_t result, trace_request_t request);
/* After TRACE_END. Returns false if it has refused the file. */
bool trace_summary_print(const trace_summary_t *summary, const trace_t *trace);

/* Writes a line to standard error. Returns false, for the caller to pass on. */
__attribute__((format(printf, 1, 2))) bool simulate_complain(const char *format, ...);
