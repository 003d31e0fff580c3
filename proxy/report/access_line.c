/* The access log's two formats. Whatever could end a line or a field is escaped, so a line is always one line. */
#include "proxy/report/access_line.h"

#include <inttypes.h>
#include <time.h>

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/report/redact.h"
#include "proxy/report/stats.h"

/* nginx's code for a client that left before there was a response. */
enum { STATUS_CLIENT_LEFT = 499 };
enum { LONGEST_FED_TARGET = 8192, LONGEST_FED_TEXT = 2048 };

typedef struct {
    const exchange_t *exchange;
    slice_t method, host, target, referer, user_agent, route;
    bool whole;
    unsigned status;
    const char *outcome;
    struct tm utc;
    int milliseconds;
    double first_byte_seconds, total_seconds;
} line_t;

static char *put_hex(char *out, slice_t prefix, unsigned char byte)
{
    static const char hex[] = "0123456789ABCDEF";
    out = slice_put(out, prefix);
    *out++ = hex[byte >> 4];
    *out++ = hex[byte & 0xf];
    return out;
}

/* Some readers end a line at U+0085, U+2028 or U+2029, and a terminal obeys U+0080 to U+009F. */
static char *put_json_character(char *out, slice_t character)
{
    unsigned char last = (unsigned char)character.data[character.size - 1];
    if (character.data[0] == '\xc2' && last < 0xa0)
        return put_hex(out, SLICE("\\u00"), last);
    if (slice_equal(character, SLICE("\u2028")) || slice_equal(character, SLICE("\u2029")))
        return put_hex(out, SLICE("\\u20"), last & 0x3f);
    return slice_put(out, character);
}

static void append_escaped(buffer_t *out, slice_t text, conf_format_t format)
{
    slice_t escape = format == CONF_FORMAT_JSON ? SLICE("\\u00") : SLICE("\\x");
    char *start = buffer_reserve(out, text.size * (escape.size + 2));
    char *end = start;
    while (text.size) {
        unsigned char c = (unsigned char)text.data[0];
        size_t wide = c >= 0x80 && format == CONF_FORMAT_JSON ? text_character_size(text) : 0;
        if (wide)
            end = put_json_character(end, slice_first(text, wide));
        else if (c >= ' ' && c < 0x7f && c != '"' && c != '\\')
            *end++ = (char)c;
        else
            end = put_hex(end, escape, c);
        text = slice_after(text, wide ? wide : 1);
    }
    out->size += (size_t)(end - start);
}

static void append_word(buffer_t *out, slice_t text, slice_t after)
{
    append_escaped(out, text.size ? text : SLICE("-"), CONF_FORMAT_COMBINED);
    buffer_append(out, after);
}

static void format_combined(buffer_t *out, const line_t *line)
{
    const exchange_t *exchange = line->exchange;
    char time[sizeof "31/Dec/9999:23:59:59"];
    strftime(time, sizeof time, "%d/%b/%Y:%T", &line->utc);
    buffer_printf(out, "%s - - [%s +0000] \"", exchange->remote->text, time);
    append_word(out, line->method, SLICE(" "));
    append_word(out, line->target, SLICE(" HTTP/"));
    append_word(out, exchange->version == HTTP_2 ? SLICE("2.0") : http_version_text(exchange->version), SLICE("\""));
    buffer_printf(out, " %u %" PRIu64 " \"", line->status, exchange->bytes_sent);
    append_word(out, line->referer, SLICE("\" \""));
    append_word(out, line->user_agent, SLICE("\" "));
    append_word(out, slice_of(line->outcome), SLICE(" "));
    append_word(out, miss_reason_token(exchange->miss_reason), SLICE(""));
    buffer_printf(out, " %.6f %.6f\n", line->first_byte_seconds, line->total_seconds);
}

static void append_member(buffer_t *out, const char *name, slice_t text)
{
    buffer_append(out, SLICE(",\""));
    buffer_append(out, slice_of(name));
    buffer_append(out, SLICE("\":\""));
    append_escaped(out, text, CONF_FORMAT_JSON);
    buffer_append(out, SLICE("\""));
}

static void format_json(buffer_t *out, const line_t *line)
{
    const exchange_t *exchange = line->exchange;
    char time[sizeof "9999-12-31T23:59:59"];
    strftime(time, sizeof time, "%FT%T", &line->utc);
    buffer_printf(out, "{\"time\":\"%s.%03dZ\"", time, line->milliseconds);
    append_member(out, "client", slice_of(exchange->remote->text));
    append_member(out, "method", line->method);
    append_member(out, "scheme", exchange->request.secure ? SLICE("https") : SLICE("http"));
    append_member(out, "host", line->host);
    append_member(out, "target", line->target);
    append_member(out, "version", http_version_text(exchange->version));
    append_member(out, "referer", line->referer);
    append_member(out, "user_agent", line->user_agent);
    append_member(out, "route", line->route);
    append_member(out, "cache", slice_of(line->outcome));
    append_member(out, "detail", miss_reason_token(exchange->miss_reason));
    append_member(out, "cause", slice_of(miss_cause_label(access_line_cause(exchange))));
    buffer_printf(out, ",\"status\":%u,\"bytes\":%" PRIu64 ",\"complete\":%s,\"first_byte\":%.6f,\"duration\":%.6f}\n",
                  line->status, exchange->bytes_sent, line->whole ? "true" : "false", line->first_byte_seconds,
                  line->total_seconds);
}

unsigned access_line_status(const exchange_t *exchange)
{
    return exchange->responded ? exchange->response.status : STATUS_CLIENT_LEFT;
}

miss_cause_t access_line_cause(const exchange_t *exchange)
{
    return exchange->responded ? exchange_miss_cause(exchange) : CAUSE_NONE;
}

static line_t line_of(const exchange_t *exchange, bool whole, nanos_t now)
{
    nanos_t wall = clock_wall();
    nanos_t responded_at = exchange->responded ? exchange->responded_at : now;
    line_t line = {.exchange = exchange,
                   .method = exchange->request.method_name,
                   .host = exchange->request.host,
                   .target = exchange->original_target,
                   .referer = exchange->referer,
                   .user_agent = exchange->user_agent,
                   .route = slice_of(exchange->route ? exchange->route->name : ""),
                   .whole = whole,
                   .status = access_line_status(exchange),
                   .outcome = exchange->responded ? outcome_label(exchange->outcome) : "",
                   .milliseconds = (int)(wall % SECOND / MILLISECOND),
                   .first_byte_seconds = (double)(responded_at - exchange->started_at) / SECOND,
                   .total_seconds = (double)(now - exchange->started_at) / SECOND};
    gmtime_r(&(time_t){wall / SECOND}, &line.utc);
    return line;
}

void access_line_append(buffer_t *lines, const exchange_t *exchange, bool whole, nanos_t now)
{
    line_t line = line_of(exchange, whole, now);
    (exchange_conf(exchange)->log.format == CONF_FORMAT_JSON ? format_json : format_combined)(lines, &line);
}

static slice_t shorten(slice_t text, size_t most, arena_t *arena)
{
    return text.size > most ? arena_join(arena, slice_first(text, most), SLICE("...")) : text;
}

void access_line_append_redacted(buffer_t *lines, exchange_t *exchange, bool whole, nanos_t now)
{
    arena_t *arena = &exchange->arena;
    line_t line = line_of(exchange, whole, now);
    line.target = shorten(redact_url(line.target, arena).text, LONGEST_FED_TARGET, arena);
    line.host = redact_url(line.host, arena).text;
    line.referer = redact_url(line.referer, arena).text;
    slice_t *texts[] = {&line.method, &line.host, &line.referer, &line.user_agent, &line.route};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        *texts[i] = shorten(*texts[i], LONGEST_FED_TEXT, arena);
    format_json(lines, &line);
}
