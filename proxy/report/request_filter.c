#include "proxy/report/request_filter.h"

#include "conf/words.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/report/redact.h"
#include "proxy/report/stats.h"
#include "proxy/rules/key.h"
#include "proxy/rules/target.h"

typedef struct {
    request_filter_t *filter;
    const conf_t *conf;
    arena_t *arena;
    conf_guess_t guess;
} reading_t;

/* Each of the readers returns NULL, or the rest of a sentence about the value. */
typedef const char *reader_t(reading_t *reading, slice_t value);

static bool is_choice(reading_t *reading, slice_t value, const char *choice)
{
    conf_guess_offer(&reading->guess, choice);
    return slice_equal(value, slice_of(choice));
}

static const char *unknown(reading_t *reading)
{
    return arena_printf(reading->arena, "is unknown; %s", conf_guess_mend(&reading->guess)).data;
}

static const char *read_outcome(reading_t *reading, slice_t value)
{
    for (outcome_t outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
        if (is_choice(reading, value, outcome_label(outcome))) {
            reading->filter->by_outcome = reading->filter->outcomes[outcome] = true;
            return NULL;
        }
    }
    return unknown(reading);
}

static const char *read_cause(reading_t *reading, slice_t value)
{
    for (miss_cause_t cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++) {
        if (is_choice(reading, value, miss_cause_label(cause))) {
            reading->filter->by_reason = reading->filter->causes[cause] = true;
            return NULL;
        }
    }
    return unknown(reading);
}

/* Some words, such as "expired", are both a code and a cause. */
static const char *read_reason(reading_t *reading, slice_t value)
{
    bool is_cause = !read_cause(reading, value);
    for (miss_reason_t reason = MISS_NONE + 1; reason < MISS_REASON_COUNT; reason++) {
        if (is_choice(reading, value, miss_reason_token(reason).data)) {
            reading->filter->by_reason = reading->filter->reasons[reason] = true;
            return NULL;
        }
    }
    if (is_cause)
        return NULL;
    return reading->guess.nearest ? unknown(reading) : "is unknown; GET /reasons lists the codes.";
}

static const char *read_status(reading_t *reading, slice_t value)
{
    uint64_t number;
    bool is_class = value.size == 3 && text_equal(slice_after(value, 1), SLICE("xx"));
    size_t width = is_class ? 100 : 1;
    if (value.size != 3 || value.data[0] == '0' || !text_to_number(is_class ? slice_first(value, 1) : value, &number))
        return "is neither a status, such as 404, nor a class, such as 5xx.";
    reading->filter->by_status = true;
    memset(&reading->filter->statuses[number * width], true, width);
    return NULL;
}

static const char *add_text(reading_t *reading, filter_texts_t *texts, slice_t text)
{
    if (texts->count == FILTER_MAX_TEXTS)
        return arena_printf(reading->arena, "is one too many. Give at most %d.", FILTER_MAX_TEXTS).data;
    texts->items[texts->count++] = text;
    return NULL;
}

static const char *read_route(reading_t *reading, slice_t value)
{
    for (size_t i = 0; i < reading->conf->routes.count; i++)
        if (is_choice(reading, value, reading->conf->routes.items[i].name))
            return add_text(reading, &reading->filter->routes, value);
    return unknown(reading);
}

static const char *read_host(reading_t *reading, slice_t value)
{
    slice_t normal;
    return rules_normalise_host(value, false, reading->arena, &normal)
               ? add_text(reading, &reading->filter->hosts, value)
               : "is not a host, such as example.com or example.com:8080.";
}

static const char *read_prefix(reading_t *reading, slice_t value)
{
    url_t url;
    if (rules_split_url(value, reading->arena, &url))
        value = rules_url(url.secure, url.host, url.target, reading->arena);
    else if (!slice_starts_with(value, SLICE("/")))
        return "begins neither a path, as /blog/ does, nor an absolute URL.";
    return add_text(reading, &reading->filter->prefixes, value);
}

static const struct {
    const char *name;
    reader_t *read;
    bool is_list; /* a route's name or a path may hold a comma */
} parameters[] = {{"cache", read_outcome, true}, {"reason", read_reason, true}, {"detail", read_reason, true},
                  {"cause", read_cause, true},   {"status", read_status, true}, {"host", read_host, true},
                  {"route", read_route, false},  {"prefix", read_prefix, false}};

const char *request_filter_add(request_filter_t *filter, slice_t name, slice_t value, const conf_t *conf,
                               arena_t *arena)
{
    size_t i = 0;
    while (i < COUNT_OF(parameters) && !slice_equal(name, slice_of(parameters[i].name)))
        i++;
    if (i == COUNT_OF(parameters))
        return arena_printf(arena,
                            "The filter \"%.*s\" is unknown. Give cache, reason, cause, route, host, prefix or status.",
                            SLICE_QUOTED(name))
            .data;
    for (;;) {
        slice_t item = parameters[i].is_list ? text_trim(slice_split(&value, ',')) : value;
        reading_t reading = {filter, conf, arena, {.typed = arena_printf(arena, "%.*s", SLICE_QUOTED(item)).data}};
        const char *fault = parameters[i].read(&reading, item);
        if (fault)
            return arena_printf(arena, "%s: \"%s\" %s", parameters[i].name, reading.guess.typed, fault).data;
        if (!parameters[i].is_list || value.size == 0)
            return NULL;
    }
}

void *request_filter_own_texts(request_filter_t *filter)
{
    filter_texts_t *lists[] = {&filter->routes, &filter->hosts, &filter->prefixes};
    size_t size = 1;
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        for (size_t j = 0; j < lists[i]->count; j++)
            size += lists[i]->items[j].size;
    char *block = memory_alloc(size), *out = block;
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        for (slice_t *text = lists[i]->items; text < lists[i]->items + lists[i]->count; text++) {
            slice_t borrowed = *text;
            text->data = out;
            out = slice_put(out, borrowed);
        }
    }
    return block;
}

static bool has_route(exchange_t *exchange, slice_t name)
{
    return exchange->route && slice_equal(name, slice_of(exchange->route->name));
}

/* One with no port stands for every port. */
static bool has_host(exchange_t *exchange, slice_t wanted)
{
    const request_head_t *request = &exchange->request;
    if (rules_host_name(wanted).size == wanted.size)
        return text_equal(wanted, rules_host_name(request->host));
    return rules_normalise_host(wanted, request->secure, &exchange->arena, &wanted) &&
           slice_equal(wanted, request->host);
}

/* What is hidden matches nothing, or a listener could find a secret by guessing one byte after another. */
static bool has_prefix(exchange_t *exchange, slice_t prefix)
{
    const request_head_t *request = &exchange->request;
    slice_t text = prefix.data[0] == '/' ? request->target
                                         : rules_url(request->secure, request->host, request->target, &exchange->arena);
    return slice_starts_with(text, prefix) && redact_url(text, &exchange->arena).exact_size >= prefix.size;
}

static bool passes_texts(const filter_texts_t *texts, exchange_t *exchange, bool (*has)(exchange_t *, slice_t))
{
    for (size_t i = 0; i < texts->count; i++)
        if (has(exchange, texts->items[i]))
            return true;
    return texts->count == 0;
}

bool request_filter_passes(const request_filter_t *filter, exchange_t *exchange)
{
    unsigned status = access_line_status(exchange);
    return (!filter->by_outcome || (exchange->responded && filter->outcomes[exchange->outcome])) &&
           (!filter->by_reason || filter->reasons[exchange->miss_reason] ||
            filter->causes[access_line_cause(exchange)]) &&
           (!filter->by_status || (status < FILTER_STATUSES && filter->statuses[status])) &&
           passes_texts(&filter->routes, exchange, has_route) && passes_texts(&filter->hosts, exchange, has_host) &&
           passes_texts(&filter->prefixes, exchange, has_prefix);
}
