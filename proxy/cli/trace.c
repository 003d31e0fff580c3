#include "proxy/cli/trace.h"

#include <xxhash.h>

#include "policy/node.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"

enum { BYTE_ORDER_MARK = 0xfeff, STATUS_SIZE = 3, VIRTUAL_HOST_FIELDS = 4 };

static const struct {
    slice_t magic;
    const char *unpacker;
} compressions[] = {
    {SLICE_INIT("\x1f\x8b"), "zcat"},
    {SLICE_INIT("\xfd\x37zX"), "xzcat"},
    {SLICE_INIT("\x28\xb5\x2f\xfd"), "zstdcat"},
    {SLICE_INIT("BZh9"), "bzcat"},
};

static uint32_t unit_from(const unsigned char *bytes, unsigned size, bool big_endian)
{
    uint32_t unit = 0;
    for (unsigned i = 0; i < size; i++)
        unit = unit << 8 | bytes[big_endian ? i : size - 1 - i];
    return unit;
}

/* Wide text starts with its byte-order mark or else, as a line does, with an ASCII character. */
static bool try_encoding(trace_t *trace, unsigned size, bool big_endian)
{
    uint32_t first = trace->head_size < size ? 0 : unit_from(trace->head, size, big_endian);
    if (first != BYTE_ORDER_MARK && (first == 0 || first >= 0x80))
        return false;
    trace->unit_size = size;
    trace->big_endian = big_endian;
    return true;
}

void trace_start(trace_t *trace, FILE *file)
{
    memset(trace, 0, offsetof(trace_t, line));
    trace->file = file;
    trace->unit_size = 1;
    trace->head_size = fread(trace->head, 1, TRACE_HEAD_SIZE, file);
    for (size_t i = 0; i < COUNT_OF(compressions); i++)
        if (slice_starts_with((slice_t){(const char *)trace->head, trace->head_size}, compressions[i].magic))
            trace->unpacker = compressions[i].unpacker;
    for (unsigned size = 4; size > 1; size /= 2)
        if (try_encoding(trace, size, false) || try_encoding(trace, size, true))
            return;
}

static bool read_unit(trace_t *trace, uint32_t *unit)
{
    unsigned char bytes[sizeof(*unit)];
    for (unsigned i = 0; i < trace->unit_size; i++) {
        int byte = trace->head_used < trace->head_size ? trace->head[trace->head_used++] : getc_unlocked(trace->file);
        if (byte == EOF)
            return false;
        bytes[i] = (unsigned char)byte;
    }
    *unit = unit_from(bytes, trace->unit_size, trace->big_endian);
    return true;
}

/* Keys are only hashed, so a wide character needs no more than bytes that are its own and are not ASCII. */
static size_t put_unit(trace_t *trace, size_t size, uint32_t unit)
{
    bool wide = trace->unit_size > 1 && unit >= 0x80;
    if (unit == BYTE_ORDER_MARK)
        return size;
    for (unsigned shift = 0; shift < (wide ? 21 : 1) && size < TRACE_MAX_LINE; shift += 7)
        trace->line[size++] = (char)(wide ? unit >> shift | 0x80 : unit);
    return size;
}

/* A line that is too long is cut to TRACE_MAX_LINE. */
static bool read_line(trace_t *trace, slice_t *line)
{
    size_t size = 0;
    uint32_t unit = 0;
    bool more;
    while ((more = read_unit(trace, &unit))) {
        bool ends_pair = trace->after_return && unit == '\n';
        trace->after_return = unit == '\r';
        if (ends_pair)
            continue;
        if (unit == '\r' || unit == '\n')
            break;
        size = put_unit(trace, size, unit);
    }
    *line = (slice_t){trace->line, size};
    return more || size;
}

static slice_t take_word(slice_t *rest)
{
    size_t size = 0;
    while (size < rest->size && !text_is_blank(rest->data[size]))
        size++;
    slice_t word = slice_first(*rest, size);
    *rest = text_trim(slice_after(*rest, size));
    return word;
}

/* Takes what comes before `mark` off `rest`, and drops the mark. Fails if there is none. */
static bool take_until(slice_t *rest, slice_t mark, slice_t *before)
{
    const char *found = memmem(rest->data, rest->size, mark.data, mark.size);
    if (!found)
        return false;
    *before = slice_first(*rest, (size_t)(found - rest->data));
    *rest = slice_after(*rest, before->size + mark.size);
    return true;
}

static bool read_size(slice_t word, uint64_t *size)
{
    *size = 0;
    return slice_equal(word, SLICE("-")) || (text_to_number(word, size) && *size <= POLICY_MAX_WEIGHT);
}

static trace_result_t parse_pair(slice_t line, trace_request_t *request)
{
    slice_t key = take_word(&line), size = take_word(&line);
    /* A dash with more after it is how a log line starts, so this is one that was cut short. */
    if (!read_size(size, &request->size) || (line.size && slice_equal(size, SLICE("-"))))
        return TRACE_UNREADABLE;
    request->hash = XXH3_64bits(key.data, key.size);
    return TRACE_REQUEST;
}

/* Apache's vhost_combined puts the host before the client, its identity and its user. */
static uint64_t hash_of_host(slice_t before_time)
{
    slice_t first = take_word(&before_time);
    unsigned fields = 1;
    while (take_word(&before_time).size)
        fields++;
    return fields == VIRTUAL_HOST_FIELDS && memchr(first.data, ':', first.size) ? XXH3_64bits(first.data, first.size)
                                                                                : 0;
}

/* The request line ends at the first quote that is not escaped and has a blank after it. */
static bool take_request_line(slice_t *rest, slice_t *request_line)
{
    for (size_t i = 0; i + 1 < rest->size; i += rest->data[i] == '\\' ? 2 : 1) {
        if (rest->data[i] == '"' && text_is_blank(rest->data[i + 1])) {
            *request_line = slice_first(*rest, i);
            *rest = text_trim(slice_after(*rest, i + 1));
            return true;
        }
    }
    return false;
}

/* CLIENT IDENTITY USER [TIME] "METHOD TARGET VERSION" STATUS SIZE ... */
static trace_result_t parse_log_line(slice_t line, trace_request_t *request)
{
    slice_t client, time, request_line, target;
    if (!take_until(&line, SLICE("["), &client) || !take_until(&line, SLICE("\""), &time) ||
        !memchr(time.data, ']', time.size) || !take_request_line(&line, &request_line))
        return TRACE_UNREADABLE;
    slice_t status = take_word(&line);
    uint64_t code;
    if (status.size != STATUS_SIZE || !text_to_number(status, &code) || !read_size(take_word(&line), &request->size))
        return TRACE_UNREADABLE;
    if (code != 200 || !slice_equal(take_word(&request_line), SLICE("GET")))
        return TRACE_SKIPPED;
    if (!take_until(&request_line, SLICE(" HTTP/"), &target))
        target = request_line;
    request->hash = XXH3_64bits_withSeed(target.data, target.size, hash_of_host(client));
    return TRACE_REQUEST;
}

static trace_result_t parse_line(trace_t *trace, slice_t line, trace_request_t *request)
{
    if (memchr(line.data, 0, line.size))
        return TRACE_UNREADABLE;
    trace_result_t result = parse_log_line(line, request);
    trace->is_log |= result != TRACE_UNREADABLE;
    return trace->is_log ? result : parse_pair(line, request);
}

trace_result_t trace_next(trace_t *trace, trace_request_t *request)
{
    for (slice_t line; read_line(trace, &line);) {
        trace->line_number++;
        if (line.size == TRACE_MAX_LINE)
            return TRACE_UNREADABLE;
        /* Files that were joined have a mark at the start of each. */
        if (slice_starts_with(line, SLICE("\xef\xbb\xbf")))
            line = slice_after(line, 3);
        line = text_trim(line);
        if (line.size)
            return parse_line(trace, line, request);
    }
    return TRACE_END;
}
