/* The logs of proxies and balancers that have the status and the size before the request. */
#include "proxy/cli/trace/text_logs.h"
#include "proxy/cli/trace/words.h"

enum { HAPROXY_TIMERS = 5, ALB_TIMERS = 3 };

static bool is_haproxy_timers(slice_t word)
{
    return word_made_of(word, WORD_DIGITS "/+-") && word_count_of(word, '/') == HAPROXY_TIMERS - 1;
}

/* The log does not say which headers were captured, so the host is the first that looks like one. */
static slice_t captured_host(slice_t before_request)
{
    slice_t rest = word_find(before_request, SLICE("{"));
    slice_split(&rest, '{');
    for (slice_t headers = slice_split(&rest, '}'); headers.size;) {
        slice_t header = slice_split(&headers, '|');
        if (word_is_domain(header))
            return header;
    }
    return (slice_t){0};
}

/* `option httpslog` ends a line with SERVER_NAME/VERSION/CIPHER. */
static slice_t server_name_in(slice_t after_request)
{
    slice_t last = word_take_last(&after_request), name = slice_split(&last, '/');
    return slice_starts_with(last, SLICE("TLS")) ? name : (slice_t){0};
}

static void read_haproxy_request(slice_t rest, record_t *record)
{
    *record = (record_t){.format = FORMAT_HAPROXY, .status = word_take(&rest)};
    record->size = word_take(&rest);
    slice_t request = word_find(rest, SLICE("\""));
    if (!request.size)
        record->skipped = "has no request, as when HAProxy is in `mode tcp`";
    record->host = captured_host(slice_first(rest, rest.size - request.size));
    /* A long line is cut, and then has no closing quote. */
    slice_split(&request, '"');
    record_take_request_line(record, slice_split(&request, '"'));
    if (!record->host.size)
        record->host = server_name_in(request);
    if (slice_starts_with(record->size, SLICE("+")))
        record->fault = "HAProxy wrote it before the body was sent, so it has no size; take out `option logasap`";
}

/* CLIENT [TIME] FRONTEND BACKEND/SERVER T/T/T/T/T STATUS SIZE COOKIE COOKIE STATE C/C/C/C/C Q/Q {HEADERS} "REQUEST" */
bool haproxy_log_read(slice_t line, record_t *record)
{
    for (slice_t rest = word_find(line, SLICE("] ")); rest.size;) {
        if (is_haproxy_timers(word_take(&rest))) {
            read_haproxy_request(rest, record);
            return true;
        }
    }
    *record = (record_t){.format = FORMAT_HAPROXY, .skipped = "is from HAProxy, but not as `option httplog` writes it"};
    return word_find(line, SLICE(" haproxy[")).size && !word_find(line, SLICE("{\"")).size;
}

/* TIME ELAPSED CLIENT RESULT/STATUS SIZE METHOD URL ... */
bool squid_log_read(slice_t line, record_t *record)
{
    while (line.size) {
        slice_t status = word_take(&line), result = slice_split(&status, '/');
        if (!word_is_status(status) || !word_made_of(result, WORD_CAPITALS "_"))
            continue;
        *record = (record_t){.format = FORMAT_SQUID, .status = status, .size = word_take(&line)};
        record->method = word_take(&line);
        record->target = word_take(&line);
        return word_is_number(record->size) && word_made_of(record->method, WORD_CAPITALS "_-") && record->target.size;
    }
    return false;
}

/* [TYPE] TIME BALANCER CLIENT TARGET T T T STATUS TARGET_STATUS RECEIVED SENT "REQUEST" ... */
bool alb_log_read(slice_t line, record_t *record)
{
    slice_t rest = word_find(line, SLICE("\"")), before = slice_first(line, line.size - rest.size), request_line;
    if (!word_take_quoted(&rest, &request_line))
        return false;
    *record = (record_t){.format = FORMAT_ALB, .size = word_take_last(&before)};
    slice_t received = word_take_last(&before), target_status = word_take_last(&before);
    record->status = word_take_last(&before);
    for (int i = 0; i < ALB_TIMERS; i++)
        if (!word_made_of(word_take_last(&before), WORD_DIGITS ".-"))
            return false;
    record_take_request_line(record, request_line);
    return word_is_number(record->size) && word_is_number(received) && word_made_of(target_status, WORD_DIGITS "-");
}
