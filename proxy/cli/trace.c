#include "proxy/cli/trace.h"

#include <inttypes.h>

#include "proxy/cli/trace/guess.h"
#include "proxy/cli/trace/text_logs.h"
#include "proxy/cli/trace/words.h"

enum { SAMPLE_LINES = 100000, SAMPLE_SIZE = 4 * 1024 * 1024, LINES_BEFORE_HEADER = 20, TAR_MAGIC_OFFSET = 257 };

#define REFUSE(trace, ...) snprintf((trace)->failure, sizeof(trace)->failure, __VA_ARGS__)
#define NAME_THE_COLUMNS "name the columns in their order, as in --columns time,key,size"

static bool is_text(slice_t line)
{
    return line.size < TRACE_MAX_LINE && !memchr(line.data, 0, line.size);
}

static bool read_text_log(slice_t line, record_t *record)
{
    return common_log_read(line, record) || haproxy_log_read(line, record) || alb_log_read(line, record) ||
           squid_log_read(line, record);
}

static bool read_json_log(trace_t *trace, slice_t line)
{
    slice_t wrapped = {0};
    record_t inner;
    if (!json_log_read(&trace->json, line, &trace->record, &wrapped))
        return false;
    if (wrapped.size && ((wrapped.data[0] != '{' && read_text_log(wrapped, &inner)) ||
                         json_log_read(&trace->json, wrapped, &inner, &(slice_t){0})))
        trace->record = inner;
    return true;
}

static bool read_log(trace_t *trace, slice_t line)
{
    line = text_trim(line);
    return (!slice_starts_with(line, SLICE("{")) && read_text_log(line, &trace->record)) || read_json_log(trace, line);
}

static void take_sample(trace_t *trace, FILE *file)
{
    memset(trace, 0, offsetof(trace_t, lines));
    lines_start(&trace->lines, file);
    slice_t line, head = trace->lines.block;
    if (head.size > TAR_MAGIC_OFFSET && slice_starts_with(slice_after(head, TAR_MAGIC_OFFSET), SLICE("ustar")) &&
        memchr(head.data, 0, TAR_MAGIC_OFFSET))
        REFUSE(trace, "is a tar archive; pipe tar -xOf FILE into --trace -");
    for (size_t i = 0; i < SAMPLE_LINES && trace->sample.size < SAMPLE_SIZE && lines_next(&trace->lines, &line); i++) {
        buffer_append(&trace->sample, line);
        buffer_append(&trace->sample, SLICE("\n"));
    }
    trace->unread_sample = buffer_slice(&trace->sample);
}

static void refuse_header(trace_t *trace, header_t header, uint64_t line_number, slice_t line)
{
    const char *missing = header == HEADER_WITHOUT_KEY ? "the URL or the key" : "the response's size in bytes";
    REFUSE(trace, "has no column for %s in its header, line %" PRIu64 "; %s", missing, line_number,
           slice_starts_with(line, SLICE("#")) ? "have the server log cs-uri-stem and sc-bytes"
                                               : "if it has another name, " NAME_THE_COLUMNS);
}

/* Returns whether the sample's first lines settle what the file is. */
static bool find_header(trace_t *trace)
{
    slice_t rest = trace->unread_sample, partial = {0};
    header_t partial_header = HEADER_NONE;
    uint64_t partial_number = 0;
    for (uint64_t number = 1; number <= LINES_BEFORE_HEADER && rest.size; number++) {
        slice_t line = slice_split(&rest, '\n');
        if (!is_text(line))
            continue;
        if (read_log(trace, line))
            break;
        header_t header = table_read_header(&trace->table, line);
        if (header == HEADER_WHOLE)
            return trace->is_table = true;
        if (header != HEADER_NONE && !partial_number) {
            partial = line;
            partial_header = header;
            partial_number = number;
        }
    }
    if (partial_number)
        refuse_header(trace, partial_header, partial_number, partial);
    return partial_number;
}

static bool has_log_line(trace_t *trace)
{
    for (slice_t rest = trace->unread_sample; rest.size;) {
        slice_t line = slice_split(&rest, '\n');
        if (is_text(line) && read_log(trace, line))
            return true;
    }
    return false;
}

static uint64_t first_row_number(slice_t sample)
{
    uint64_t number = 1;
    for (slice_t line; sample.size && (!(line = slice_split(&sample, '\n')).size || table_is_filler(line));)
        number++;
    return number;
}

void trace_start(trace_t *trace, FILE *file)
{
    take_sample(trace, file);
    if (trace->failure[0] || find_header(trace) || has_log_line(trace))
        return;
    guess_t guess = guess_layout(trace->unread_sample, &trace->table);
    trace->is_table = guess == GUESS_MADE;
    if (guess == GUESS_AMBIGUOUS)
        REFUSE(trace,
               "is ambiguous: from line %" PRIu64
               " on, its columns are not clearly \"KEY SIZE\" or \"TIME KEY SIZE\"; " NAME_THE_COLUMNS,
               first_row_number(trace->unread_sample));
}

void trace_start_table(trace_t *trace, FILE *file, const table_t *columns)
{
    take_sample(trace, file);
    trace->is_table = trace->has_given_columns = true;
    trace->table = *columns;
    /* The names may stop short of the last column. */
    trace->table.width = 0;
    table_choose_separator(&trace->table, trace->unread_sample);
}

void trace_finish(trace_t *trace)
{
    source_finish(&trace->lines.source);
    json_log_free(&trace->json);
    buffer_free(&trace->sample);
    buffer_free(&trace->keys.scratch);
}

static bool next_line(trace_t *trace, slice_t *line)
{
    if (trace->lines.source.fault[0])
        return false;
    if (!trace->unread_sample.size)
        return lines_next(&trace->lines, line);
    *line = slice_split(&trace->unread_sample, '\n');
    return true;
}

/* Joined files have a header each, and their columns may differ. */
static bool take_header(trace_t *trace, slice_t line)
{
    header_t header = table_read_header(trace->has_given_columns ? &(table_t){0} : &trace->table, line);
    if (header != HEADER_NONE && header != HEADER_WHOLE && !trace->has_given_columns && line.data[0] == '#')
        refuse_header(trace, header, trace->line_number, line);
    return header == HEADER_WHOLE;
}

static const char *why_not_a_log(slice_t line)
{
    line = text_trim(line);
    if (slice_starts_with(line, SLICE("[{")) || word_made_of(line, "[{ "))
        return "it starts JSON that is not one object a line; convert that with jq -c . or, for an array, jq -c .[]";
    if (slice_starts_with(line, SLICE("{")))
        return "it is not one whole JSON object";
    return "it is in none of the formats that crema simulate --help lists; if it is a table's row, " NAME_THE_COLUMNS;
}

/* Returns TRACE_END for a line that holds no data. */
static trace_result_t read_line(trace_t *trace, slice_t line, trace_request_t *request)
{
    record_t *record = &trace->record;
    if (!is_text(line))
        *record = (record_t){.fault = line.size < TRACE_MAX_LINE ? "it is not text" : "it is 128 KiB or longer"};
    else if (trace->is_table)
        table_read_row(&trace->table, line, record);
    else if (!read_log(trace, line))
        *record = (record_t){.fault = why_not_a_log(line)};
    trace_result_t result = record_resolve(record, &trace->keys, request);
    if (result == TRACE_REQUEST || !is_text(line) || (result == TRACE_SKIPPED && line.data[0] != '#'))
        return result;
    return (trace->is_table && take_header(trace, line)) || table_is_filler(line) ? TRACE_END : result;
}

trace_result_t trace_next(trace_t *trace, trace_request_t *request)
{
    for (slice_t line; !trace->failure[0] && next_line(trace, &line);) {
        trace->line_number++;
        if (slice_starts_with(line, SLICE(GZIP_MAGIC)))
            REFUSE(trace, "turns into gzip at line %" PRIu64 "; pipe the files through zcat -f into --trace -",
                   trace->line_number);
        trace_result_t result = line.size && !trace->failure[0] ? read_line(trace, line, request) : TRACE_END;
        if (result != TRACE_END)
            return result;
    }
    if (trace->lines.source.fault[0])
        REFUSE(trace, "%s", trace->lines.source.fault);
    return TRACE_END;
}
