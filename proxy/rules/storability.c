#include "proxy/rules/storability.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/date.h"
#include "proxy/rules/directives.h"
#include "proxy/rules/route.h"
#include "proxy/rules/target.h"
#include "proxy/rules/vary.h"

#define HEURISTIC_MAX DAY
enum { HEURISTIC_DIVISOR = 10 };

typedef struct {
    const exchange_facts_t *facts;
    const fields_t *fields; /* the response's */
    directives_t directives;
    int64_t date;
    nanos_t initial_age;
} judgement_t;

static bool says(const judgement_t *judgement, directive_t directive)
{
    return directives_have(&judgement->directives, directive);
}

/* RFC 9110, section 15.1. */
static bool status_allows_heuristic(unsigned status)
{
    return status == 200 || status == 203 || status == 204 || status == 300 || status == 301 || status == 308 ||
           status == 404 || status == 405 || status == 410 || status == 414 || status == 501;
}

/* These answer request fields that are no part of the key, or RFC 6585 forbids storing them. */
static bool status_is_unshareable(unsigned status)
{
    return status < 200 || status == 304 || status == 412 || status == 416 || status == 417 || status == 428 ||
           status == 429 || status == 431 || status == 511;
}

static nanos_t stated_age(const fields_t *fields)
{
    slice_t list = fields_value(fields, FIELD_AGE);
    slice_t member = slice_split(&list, ',');
    return directives_parse_seconds(text_trim(slice_split(&member, ';')));
}

/* RFC 9111, section 4.2.3. Date is cut to the second, so it shows an age only if it is before the second in which the
 * request was sent. */
static nanos_t initial_age(const judgement_t *judgement, nanos_t stated)
{
    const exchange_facts_t *facts = judgement->facts;
    nanos_t delay = MIN(MAX(facts->delay, 0), FRESHNESS_MAX);
    nanos_t apparent = directives_clamp_seconds((facts->received_wall - delay) / SECOND - judgement->date);
    return MIN(MAX(apparent, stated) + delay, FRESHNESS_MAX);
}

static bool has_explicit_lifetime(const judgement_t *judgement)
{
    return says(judgement, DIRECTIVE_S_MAXAGE) || says(judgement, DIRECTIVE_MAX_AGE) ||
           (!judgement->directives.targeted && fields_has(judgement->fields, FIELD_EXPIRES));
}

static nanos_t explicit_lifetime(const judgement_t *judgement)
{
    if (says(judgement, DIRECTIVE_S_MAXAGE))
        return judgement->directives.times[DIRECTIVE_S_MAXAGE];
    if (says(judgement, DIRECTIVE_MAX_AGE))
        return judgement->directives.times[DIRECTIVE_MAX_AGE];
    int64_t expires;
    if (!date_of_field(judgement->fields, FIELD_EXPIRES, judgement->facts->received_wall, &expires))
        return 0;
    return directives_clamp_seconds(expires - judgement->date);
}

static nanos_t heuristic_lifetime(const judgement_t *judgement)
{
    int64_t modified;
    if (!date_of_field(judgement->fields, FIELD_LAST_MODIFIED, judgement->facts->received_wall, &modified) ||
        fields_lists(judgement->fields, FIELD_PRAGMA, SLICE("no-cache")))
        return 0;
    return MIN(directives_clamp_seconds((judgement->date - modified) / HEURISTIC_DIVISOR), HEURISTIC_MAX);
}

/* RFC 9110, section 9.3.3. */
static bool post_answers_gets(const judgement_t *judgement, arena_t *arena)
{
    const request_head_t *request = judgement->facts->request;
    url_t url;
    return request->method == METHOD_POST && judgement->facts->response->status == 200 &&
           has_explicit_lifetime(judgement) && rules_bypass(request, judgement->facts->route) == MISS_METHOD &&
           fields_count(judgement->fields, FIELD_CONTENT_LOCATION) == 1 &&
           rules_resolve(request, fields_value(judgement->fields, FIELD_CONTENT_LOCATION), arena, &url) ==
               REFERENCE_SAME_ORIGIN &&
           slice_equal(url.target, request->target);
}

static bool is_for_authorised(const judgement_t *judgement)
{
    return says(judgement, DIRECTIVE_PUBLIC) || says(judgement, DIRECTIVE_S_MAXAGE) ||
           says(judgement, DIRECTIVE_MUST_REVALIDATE);
}

static bool is_event_stream(const fields_t *fields)
{
    slice_t type = fields_value(fields, FIELD_CONTENT_TYPE);
    return text_equal(text_trim(slice_split(&type, ';')), SLICE("text/event-stream"));
}

static miss_reason_t miss_reason_by_response(const judgement_t *judgement)
{
    const response_head_t *response = judgement->facts->response;
    if (response->status == 206)
        return MISS_PARTIAL;
    if (status_is_unshareable(response->status))
        return MISS_STATUS;
    if (says(judgement, DIRECTIVE_MUST_UNDERSTAND) ? status_phrase(response->status).size == 0
                                                   : says(judgement, DIRECTIVE_NO_STORE))
        return MISS_NO_STORE;
    if (says(judgement, DIRECTIVE_PRIVATE))
        return MISS_PRIVATE;
    if (fields_has(judgement->fields, FIELD_SET_COOKIE) && judgement->facts->route->set_cookie == CONF_SET_COOKIE_PASS)
        return MISS_SET_COOKIE;
    if (!rules_vary_is_usable(response))
        return MISS_VARY;
    return is_event_stream(judgement->fields) ? MISS_EVENT_STREAM : MISS_NONE;
}

static miss_reason_t miss_reason_by_request(const judgement_t *judgement)
{
    if (judgement->facts->authorised && !is_for_authorised(judgement))
        return MISS_AUTHORIZATION;
    directives_t asked = directives_of_cache_control(&judgement->facts->request->fields);
    return directives_have(&asked, DIRECTIVE_NO_STORE) ? MISS_REQUEST_NO_STORE : MISS_NONE;
}

static bool is_personal(const exchange_facts_t *facts)
{
    return facts->authorised || fields_has(&facts->request->fields, FIELD_COOKIE);
}

/* A route's time counts from receipt, whatever age the response arrives with. */
static nanos_t from_receipt(const judgement_t *judgement, nanos_t time)
{
    return time ? MIN(judgement->initial_age + MIN(time, FRESHNESS_MAX), FRESHNESS_MAX) : 0;
}

static miss_reason_t set_lifetime(const judgement_t *judgement, freshness_t *freshness)
{
    const conf_ttl_t *ttl = &judgement->facts->route->ttl;
    unsigned status = judgement->facts->response->status;
    bool route_decides = status < 400 && status_allows_heuristic(status);
    if (route_decides && ttl->override != CONF_UNSET) {
        freshness->lifetime = from_receipt(judgement, ttl->override);
        return MISS_NONE;
    }

    if (has_explicit_lifetime(judgement)) {
        freshness->lifetime = explicit_lifetime(judgement);
    } else if (!status_allows_heuristic(status) && !says(judgement, DIRECTIVE_PUBLIC)) {
        return MISS_NO_LIFETIME;
    } else if (route_decides && ttl->fallback > 0) {
        freshness->lifetime = from_receipt(judgement, ttl->fallback);
    } else if (!says(judgement, DIRECTIVE_NO_CACHE)) {
        freshness->lifetime = heuristic_lifetime(judgement);
        freshness->flags |= FRESHNESS_HEURISTIC;
    }
    if (says(judgement, DIRECTIVE_NO_CACHE)) {
        freshness->lifetime = 0;
        freshness->flags |= FRESHNESS_ALWAYS_VALIDATE;
    }
    return MISS_NONE;
}

static bool forbids_stale(const judgement_t *judgement, const freshness_t *freshness)
{
    bool gives_window = says(judgement, DIRECTIVE_STALE_WHILE_REVALIDATE) || says(judgement, DIRECTIVE_STALE_IF_ERROR);
    return freshness->flags & FRESHNESS_ALWAYS_VALIDATE || says(judgement, DIRECTIVE_MUST_REVALIDATE) ||
           says(judgement, DIRECTIVE_PROXY_REVALIDATE) || (says(judgement, DIRECTIVE_S_MAXAGE) && !gives_window);
}

static nanos_t window(const judgement_t *judgement, directive_t directive, nanos_t otherwise)
{
    return says(judgement, directive) ? judgement->directives.times[directive] : MIN(otherwise, FRESHNESS_MAX);
}

static void set_windows(const judgement_t *judgement, freshness_t *freshness)
{
    const exchange_facts_t *facts = judgement->facts;
    /* A page that was never meant to be fresh may be one user's, and the route's windows would show it to the next. */
    bool may_be_private = freshness->lifetime == 0 && (is_personal(facts) || freshness->flags & FRESHNESS_HEURISTIC);
    if (forbids_stale(judgement, freshness)) {
        freshness->flags |= FRESHNESS_NEVER_STALE;
        return;
    }
    bool route_decides = facts->response->status < 400 && !may_be_private;
    freshness->stale_while_revalidate =
        window(judgement, DIRECTIVE_STALE_WHILE_REVALIDATE, route_decides ? facts->route->stale_while_revalidate : 0);
    freshness->stale_if_error =
        window(judgement, DIRECTIVE_STALE_IF_ERROR, route_decides ? facts->route->stale_if_error : 0);
    if (may_be_private && rules_useful_until(freshness, 0) == 0)
        freshness->flags |= FRESHNESS_NEVER_STALE;
}

/* Users' versions of a page often share a Last-Modified, so an origin's 304 to it would vouch for the wrong one. */
static void set_validators(const judgement_t *judgement, freshness_t *freshness)
{
    int64_t modified;
    bool is_tag_only = freshness->lifetime == 0 && is_personal(judgement->facts);
    if (is_tag_only)
        freshness->flags |= FRESHNESS_TAG_ONLY;
    if (fields_value(judgement->fields, FIELD_ETAG).size ||
        (!is_tag_only &&
         date_of_field(judgement->fields, FIELD_LAST_MODIFIED, judgement->facts->received_wall, &modified)))
        freshness->flags |= FRESHNESS_HAS_VALIDATOR;
}

static miss_reason_t set_freshness(const judgement_t *judgement, freshness_t *freshness)
{
    miss_reason_t miss_reason = set_lifetime(judgement, freshness);
    if (miss_reason != MISS_NONE)
        return miss_reason;
    set_windows(judgement, freshness);
    if (is_for_authorised(judgement))
        freshness->flags |= FRESHNESS_FOR_AUTHORISED;
    set_validators(judgement, freshness);

    bool is_guess = freshness->flags & FRESHNESS_HEURISTIC;
    /* One that only a slow origin has made stale is still of use to the requests that waited for it. */
    nanos_t age = MAX(judgement->initial_age - MAX(judgement->facts->delay, 0), 0);
    if (!(freshness->flags & FRESHNESS_HAS_VALIDATOR) && age >= rules_useful_until(freshness, 0))
        return is_guess ? MISS_NO_LIFETIME : MISS_STALE_ON_ARRIVAL;
    if (is_guess && is_personal(judgement->facts))
        return judgement->facts->authorised ? MISS_AUTHORIZATION : MISS_COOKIE;
    return MISS_NONE;
}

storability_t rules_storability(const exchange_facts_t *facts, arena_t *arena)
{
    const fields_t *fields = &facts->response->fields;
    judgement_t judgement = {.facts = facts, .fields = fields, .directives = directives_of_response(fields, arena)};
    if (!date_of_field(fields, FIELD_DATE, facts->received_wall, &judgement.date))
        judgement.date = facts->received_wall / SECOND;
    storability_t storability = {.stated_age = stated_age(fields)};
    storability.initial_age = judgement.initial_age = initial_age(&judgement, storability.stated_age);

    method_t method = facts->request->method;
    if (method != METHOD_GET && method != METHOD_HEAD && !post_answers_gets(&judgement, arena))
        storability.miss_reason = MISS_METHOD;
    if (storability.miss_reason == MISS_NONE)
        storability.miss_reason = miss_reason_by_response(&judgement);
    if (storability.miss_reason == MISS_NONE)
        storability.miss_reason = miss_reason_by_request(&judgement);
    if (storability.miss_reason == MISS_NONE)
        storability.miss_reason = set_freshness(&judgement, &storability.freshness);
    return storability;
}
