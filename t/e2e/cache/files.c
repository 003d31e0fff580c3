#include "t/e2e/cache/files.h"

file_t *file_at(origin_t *origin, size_t size)
{
    file_t *file = scratch(sizeof *file);
    file->size = size;
    file->headers = FRESH;
    origin_always(origin, CALL(file_serve, file));
    return file;
}

size_t file_start(size_t version)
{
    return version << 32;
}

static bool names_version(message_t *request, const char *name, const char *validator)
{
    const char *value = header_of(request, name);
    return value && strstr(validator, formatted(": %s\r\n", value));
}

bool wants_part(message_t *request, const char *validator, size_t size, size_t *first, size_t *end)
{
    const char *range = header_of(request, "Range");
    if (!range || strchr(range, ',') ||
        (header_of(request, "If-Range") && !names_version(request, "If-Range", validator)))
        return false;
    const char *from = range + strlen("bytes="), *to = strchr(range, '-') + 1;
    size_t last = strtoul(to, NULL, 10);
    *first = *from == '-' ? size - MIN(last, size) : strtoul(from, NULL, 10);
    *end = *from == '-' || !*to ? size : MIN(last + 1, size);
    return true;
}

static void send_body(exchange_t *exchange, file_t *file, size_t version, size_t first, size_t size)
{
    size_t sent = file->cut_after ? MIN(size, file->cut_after) : size, start = file_start(version) + first;
    if (file->send)
        file->send(exchange, version, first, sent);
    else
        exchange_plays(exchange, file->is_chunked ? SEND_CHUNKS(start, sent) : SEND_PATTERN(start, sent));
    exchange_plays(exchange, sent < size ? CLOSE : SEND(file->is_chunked ? LAST_CHUNK : ""));
}

static void send_file(exchange_t *exchange, file_t *file, size_t version, const char *validator, const char *headers)
{
    message_t *request = exchange->request;
    size_t size = file->size, first = 0, end = size;
    bool is_part = !file->ignores_range && wants_part(request, validator, size, &first, &end);
    if (first >= size) {
        exchange_plays(exchange, SEND(reply(416, formatted("Content-Range: bytes */%zu\r\n", size), "")));
        return;
    }
    if (is_part)
        headers = formatted("%sContent-Range: bytes %zu-%zu/%zu\r\n", headers, first, end - 1, size);
    else if (!file->hides_accept_ranges)
        headers = formatted("%sAccept-Ranges: bytes\r\n", headers);
    int status = is_part ? 206 : 200;
    bool has_body = strcmp(request->method, "HEAD") != 0;
    file->promised += has_body ? end - first : 0;
    exchange_plays(exchange, SEND(file->is_chunked ? formatted("HTTP/1.1 %d \r\n%sTransfer-Encoding: chunked\r\n\r\n",
                                                               status, headers)
                                                   : reply_head(status, headers, end - first)));
    if (has_body)
        send_body(exchange, file, version, first, end - first);
}

void file_serve(exchange_t *exchange, void *context)
{
    file_t *file = context;
    gate_t *gate = file->gate;
    if (gate)
        exchange_plays(exchange, HOLD(gate));
    size_t version = file->version;
    const char *validator = file->validator ? file->validator : formatted(ETAG("%zu"), version);
    const char *headers = formatted("%s%s", validator, file->headers);
    if (file->status || strcmp(exchange->request->method, "POST") == 0)
        exchange_plays(exchange, SEND(reply(file->status ? file->status : 204, "", "")));
    else if (names_version(exchange->request, "If-None-Match", validator) ||
             names_version(exchange->request, "If-Modified-Since", validator))
        exchange_plays(exchange, SEND(reply(304, headers, "")));
    else
        send_file(exchange, file, version, validator, headers);
}

const char *range_header(size_t first, size_t size)
{
    return formatted("Range: bytes=%zu-%zu", first, first + size - 1);
}

message_t *expect_part(place_t place, message_t *response, const file_t *file, size_t first, size_t size)
{
    expect_status(place, response, 206);
    expect_header(place, response, "Content-Range",
                  formatted("bytes %zu-%zu/%zu", first, first + size - 1, (size_t)file->size));
    expect_pattern(place, response, file_start(file->version) + first, size);
    return response;
}

void await_fetches(rig_t *rig)
{
    eventually(stat_of(rig, "origin_limits.0.in_flight") == 0);
}
