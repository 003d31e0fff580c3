#include "proxy/cli/trace_summary.h"

#include <inttypes.h>
#include <stdarg.h>

#include "proxy/base/memory.h"

/* Any log has a few torn lines. More than these, and more than one line in so many, mean that it is not understood. */
enum { FEW_LINES = 10, LINES_PER_UNREADABLE = 5 };

bool simulate_complain(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("crema simulate: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    return false;
}

static void add_request(trace_summary_t *summary, const record_t *record, trace_request_t request)
{
    if (summary->used++ == 0 && record->target_name) {
        snprintf(summary->target_name, sizeof summary->target_name, "%s", record->target_name);
        snprintf(summary->size_name, sizeof summary->size_name, "%s", record->size_name);
    }
    summary->formats[record->format] = true;
    summary->with_size += request.size > 0;
    summary->with_cut_query += record->format == FORMAT_SQUID && record->target.data[record->target.size - 1] == '?';
}

void trace_summary_add(trace_summary_t *summary, const trace_t *trace, trace_result_t result, trace_request_t request)
{
    if (result == TRACE_REQUEST)
        add_request(summary, &trace->record, request);
    else if (result == TRACE_SKIPPED && summary->skipped++ == 0)
        summary->first_skipped = (left_line_t){trace->line_number, trace->record.skipped};
    else if (result == TRACE_UNREADABLE && summary->unreadable++ == 0)
        summary->first_unreadable = (left_line_t){trace->line_number, trace->record.fault};
}

static bool refuse_if_unsound(const trace_summary_t *summary)
{
    uint64_t lines = summary->used + summary->skipped + summary->unreadable, unreadable = summary->unreadable;
    const left_line_t *bad = &summary->first_unreadable, *skipped = &summary->first_skipped;
    if (!summary->used && unreadable)
        return simulate_complain("%s has no request to replay; line %" PRIu64 " cannot be read: %s", summary->name,
                                 bad->number, bad->cause);
    if (!summary->used && lines)
        return simulate_complain("%s has no request to replay; line %" PRIu64 " %s", summary->name, skipped->number,
                                 skipped->cause);
    if (!summary->used)
        return simulate_complain("%s has no request to replay; it is empty, or has only a header", summary->name);
    if (unreadable > lines / 2 || (unreadable > FEW_LINES && unreadable > lines / LINES_PER_UNREADABLE))
        return simulate_complain("%s has too many lines that cannot be read, %" PRIu64 " of %" PRIu64
                                 "; the first is line %" PRIu64 ": %s",
                                 summary->name, unreadable, lines, bad->number, bad->cause);
    return true;
}

static void print_reading(const trace_summary_t *summary, const keys_t *keys)
{
    buffer_t text = {0};
    for (format_t format = 0; format < FORMAT_COUNT; format++)
        if (summary->formats[format])
            buffer_printf(&text, "%s%s", text.size ? " and " : "", format_name(format));
    if (summary->target_name[0])
        buffer_printf(&text, ", with the key in \"%s\" and the size in \"%s\"", summary->target_name,
                      summary->size_name);
    simulate_complain("%s: read as %.*s%s; lines: %" PRIu64 " used, %" PRIu64 " skipped, %" PRIu64 " unreadable",
                      summary->name, SLICE_ARGS(buffer_slice(&text)), keys->with_host ? ", each host apart" : "",
                      summary->used, summary->skipped, summary->unreadable);
    buffer_free(&text);
}

/* What the log itself lacks. */
static void print_doubts(const trace_summary_t *summary, const keys_t *keys)
{
    if (!summary->with_size)
        simulate_complain("%s: warning: every size is 0 or a dash, so the memory makes no difference", summary->name);
    if (keys->has_several_hosts && keys->without_host)
        simulate_complain("%s: warning: the log is of several hosts, but %" PRIu64
                          " requests name none, so their hits are a guess",
                          summary->name, keys->without_host);
    if (summary->with_cut_query)
        simulate_complain("%s: warning: Squid left the query out of %" PRIu64
                          " URLs, so the hit ratios may be too high; set strip_query_terms off",
                          summary->name, summary->with_cut_query);
}

bool trace_summary_print(const trace_summary_t *summary, const trace_t *trace)
{
    if (trace->failure[0])
        return simulate_complain("%s %s", summary->name, trace->failure);
    if (summary->skipped)
        simulate_complain("%s: lines left out as other than a GET with status 200: %" PRIu64, summary->name,
                          summary->skipped);
    if (summary->unreadable)
        simulate_complain("%s: lines that could not be read: %" PRIu64, summary->name, summary->unreadable);
    if (!refuse_if_unsound(summary))
        return false;
    print_reading(summary, &trace->keys);
    print_doubts(summary, &trace->keys);
    return true;
}
