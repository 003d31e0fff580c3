/* CLIENT IDENTITY USER [TIME] "METHOD TARGET VERSION" STATUS SIZE "REFERER" "AGENT", and what people make of it. */
#include "proxy/cli/trace/text_logs.h"
#include "proxy/cli/trace/words.h"

enum { MAX_QUOTES_TRIED = 16, ENVOY_QUOTES_BEFORE_HOST = 3 };

typedef struct {
    slice_t before_time, time, after_time, after_status;
} parts_t;

static void split_at_time(slice_t before_request, parts_t *parts)
{
    for (slice_t rest = before_request; (rest = word_find(rest, SLICE("["))).size;) {
        bool starts_word = rest.data == before_request.data || text_is_blank(rest.data[-1]);
        slice_t before = slice_first(before_request, before_request.size - rest.size);
        rest = slice_after(rest, 1);
        slice_t inside = slice_split(&rest, ']');
        /* Other brackets hold a process's number, an IPv6 address or an upstream's name. */
        bool is_time = starts_word && word_count_of(inside, ':') >= 2 && word_count_of(inside, '=') == 0 &&
                       !word_is_address(inside);
        if (is_time || !parts->time.data)
            *parts = (parts_t){text_trim(before), inside, text_trim(rest), parts->after_status};
    }
}

static bool has_port(slice_t word)
{
    slice_t port = word;
    const char *colon = word.size ? memrchr(word.data, ':', word.size) : NULL;
    if (colon)
        port = slice_after(word, (size_t)(colon - word.data) + 1);
    return colon && word_is_number(port) && (word_count_of(word, ':') == 1 || word.data[0] == '[');
}

/* Apache's vhost_combined has HOST:PORT before the client, and lighttpd has the host in the identity's place. */
static slice_t host_before_time(slice_t text)
{
    word_take_last(&text);
    slice_t identity = word_take_last(&text), client = word_take_last(&text), host = word_take_last(&text);
    if (word_is_domain(identity))
        return identity;
    /* What follows syslog's time is the machine that logged. */
    bool follows_time = word_count_of(word_take_last(&text), ':') >= 2;
    bool is_host = has_port(host) || word_is_domain(host);
    return is_host && !follows_time && !slice_equal(client, SLICE("-")) ? host : (slice_t){0};
}

static slice_t host_among(slice_t fields)
{
    while (fields.size) {
        slice_t field = word_take_field(&fields), value = field, name = slice_split(&value, '=');
        if (word_is_domain(field))
            return field;
        if (text_equal(name, SLICE("host")) || text_equal(name, SLICE("vhost")) || text_equal(name, SLICE("http_host")))
            return word_take_field(&value);
    }
    return (slice_t){0};
}

/* The referer and the agent are the client's to choose, and may look like a host. */
static slice_t after_referer_and_agent(slice_t fields)
{
    slice_t ignored;
    for (int passed = 0; passed < 2 && word_take_quoted(&fields, &ignored); passed++)
        continue;
    return fields;
}

static bool read_common(parts_t *parts, record_t *record)
{
    uint64_t size;
    record->format = FORMAT_COMMON;
    record->is_verbatim = true;
    record->size = word_take_field(&parts->after_status);
    record->host = host_before_time(parts->before_time);
    if (!record->host.size)
        record->host = host_among(parts->after_time);
    if (!record->host.size)
        record->host = host_among(after_referer_and_agent(parts->after_status));
    return word_to_size(record->size, &size);
}

/* [TIME] "REQUEST" STATUS FLAGS RECEIVED SENT DURATION UPSTREAM_TIME "FOR" "AGENT" "ID" "HOST". Istio puts more words
 * after the flags. */
static bool read_envoy(parts_t parts, record_t *record)
{
    slice_t rest = parts.after_status, field = word_take(&rest);
    if (word_count_of(parts.time, 'T') != 1 || !word_made_of(field, WORD_CAPITALS ",-"))
        return false;
    while (rest.size && !word_is_number(field))
        field = word_take_field(&rest);
    slice_t sent = word_take(&rest);
    if (!word_is_number(sent))
        return false;
    record->format = FORMAT_ENVOY;
    record->size = sent;
    rest = word_find(rest, SLICE("\""));
    for (int i = 0; i <= ENVOY_QUOTES_BEFORE_HOST; i++)
        record->host = word_take_field(&rest);
    if (!word_is_domain(record->host))
        record->host = (slice_t){0};
    return true;
}

/* OWNER BUCKET [TIME] CLIENT REQUESTER ID OPERATION KEY "REQUEST" STATUS ERROR SENT ... */
static bool read_s3(parts_t parts, record_t *record)
{
    if (!word_find(parts.after_time, SLICE(" REST.")).size && !word_find(parts.after_time, SLICE(" WEBSITE.")).size)
        return false;
    record->format = FORMAT_S3;
    record->host = word_take_last(&parts.before_time);
    word_take(&parts.after_status);
    record->size = word_take(&parts.after_status);
    return true;
}

static bool read_at_quote(slice_t line, slice_t rest, record_t *record)
{
    slice_t before_request = slice_first(line, line.size - rest.size), request_line;
    if (!word_take_quoted(&rest, &request_line))
        return false;
    *record = (record_t){.status = word_take_field(&rest)};
    parts_t parts = {.after_status = rest};
    if (!word_is_status(record->status) && !slice_equal(record->status, SLICE("0")))
        return false;
    split_at_time(before_request, &parts);
    /* Out of its usual place, only its version shows that this is the request. */
    bool is_in_place = parts.time.data && !word_count_of(parts.after_time, '"');
    if (!is_in_place && !word_find(request_line, SLICE(" HTTP/")).size)
        return false;
    record_take_request_line(record, request_line);
    return read_envoy(parts, record) || read_s3(parts, record) || read_common(&parts, record);
}

bool common_log_read(slice_t line, record_t *record)
{
    slice_t rest = word_find(line, SLICE("\""));
    for (int tried = 0; rest.size && tried < MAX_QUOTES_TRIED; tried++) {
        bool opens = rest.data == line.data || text_is_blank(rest.data[-1]) || rest.data[-1] == ']';
        if (opens && read_at_quote(line, rest, record))
            return true;
        rest = word_find(slice_after(rest, 1), SLICE("\""));
    }
    return false;
}
