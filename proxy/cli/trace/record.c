#include "proxy/cli/trace/record.h"

#include <xxhash.h>

#include "proxy/cli/trace/words.h"

const char *format_name(format_t format)
{
    static const char *const names[] = {
#define X(id, name) name,
        TRACE_FORMATS(X)
#undef X
    };
    return names[format];
}

void record_take_request_line(record_t *record, slice_t request_line)
{
    record->method = word_take(&request_line);
    record->target = slice_first(request_line, request_line.size - word_find(request_line, SLICE(" HTTP/")).size);
}

static bool is_blank_field(slice_t field)
{
    return !field.size || slice_equal(field, SLICE("-"));
}

static void split_url(record_t *record)
{
    slice_t url = record->target;
    if (!text_starts_with(url, SLICE("http://")) && !text_starts_with(url, SLICE("https://")))
        return;
    slice_t rest = slice_after(word_find(url, SLICE("//")), 2), path = word_find(rest, SLICE("/"));
    record->host = slice_first(rest, rest.size - path.size);
    record->target = path.size ? path : SLICE("/");
}

static uint64_t hash_host(slice_t host, buffer_t *scratch)
{
    slice_t port = word_find(host, SLICE(":"));
    if (slice_equal(port, SLICE(":80")) || slice_equal(port, SLICE(":443")))
        host.size -= port.size;
    scratch->size = 0;
    char *lower = buffer_reserve(scratch, host.size + 1);
    for (size_t i = 0; i < host.size; i++)
        lower[i] = text_lower(host.data[i]);
    return XXH3_64bits(lower, host.size);
}

/* A log may name the host in only some of its lines, as HAProxy's does for HTTP/2. The first host that is named stands
 * for the others, which is right for a log of one site. */
static uint64_t seed_for_host(const record_t *record, keys_t *keys)
{
    if (is_blank_field(record->host)) {
        keys->without_host++;
        return 0;
    }
    uint64_t host = hash_host(record->host, &keys->scratch);
    if (keys->with_host++ == 0)
        keys->first_host = host;
    keys->has_several_hosts |= host != keys->first_host;
    if (record->is_verbatim)
        return XXH3_64bits(record->host.data, record->host.size);
    return host == keys->first_host ? 0 : host;
}

static uint64_t hash_key(record_t *record, keys_t *keys)
{
    if (!record->is_verbatim)
        split_url(record);
    uint64_t seed = seed_for_host(record, keys);
    slice_t key = record->target;
    if (!is_blank_field(record->query) && !word_find(key, SLICE("?")).size) {
        keys->scratch.size = 0;
        buffer_append(&keys->scratch, key);
        buffer_append(&keys->scratch, record->query.data[0] == '?' ? SLICE("") : SLICE("?"));
        buffer_append(&keys->scratch, record->query);
        key = buffer_slice(&keys->scratch);
    }
    return XXH3_64bits_withSeed(key.data, key.size, seed);
}

static void judge(record_t *record, uint64_t *size)
{
    uint64_t status = 200;
    /* Where there was no response, logs have nothing, a dash, 0 or -1. */
    if (record->status.data && (!record->status.size || slice_equal(record->status, SLICE("-1"))))
        status = 0;
    else if (record->status.data && (!word_to_size(record->status, &status) || status > 999))
        record->fault = "its status is not a number of three digits";
    if (record->fault)
        return;
    if (status != 200 || (record->method.data && !text_equal(record->method, SLICE("GET"))))
        record->skipped = "is not a GET with status 200";
    else if (!record->target.size)
        record->fault = "it has no URL or key";
    else if (!record->size.size)
        record->fault = "it has no size";
    else if (!word_to_size(record->size, size))
        record->fault = "its size is not a whole number of bytes, in plain digits, that a cache could hold";
}

trace_result_t record_resolve(record_t *record, keys_t *keys, trace_request_t *request)
{
    if (!record->fault && !record->skipped)
        judge(record, &request->size);
    if (record->fault || record->skipped)
        return record->fault ? TRACE_UNREADABLE : TRACE_SKIPPED;
    request->hash = hash_key(record, keys);
    return TRACE_REQUEST;
}
