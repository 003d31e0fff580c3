/* Turns a response from the cache or the origin into the one that this client gets. */
#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/cache/request_ctx.h"
#include "proxy/rules/conditional.h"
#include "proxy/rules/range.h"
#include "proxy/rules/route.h"
#include "proxy/rules/tags.h"

static bool is_left_out_of_304(const field_t *field, const void *context)
{
    (void)context;
    return !rules_304_carries(field->id);
}

static void set_status(response_head_t *head, unsigned status)
{
    head->status = status;
    head->reason = SLICE("");
}

static void make_not_modified(visit_t *visit)
{
    exchange_t *exchange = visit->plan.exchange;
    set_status(&exchange->response, 304);
    fields_remove_if(&exchange->response.fields, is_left_out_of_304, NULL);
}

static void cut_to_range(visit_t *visit, range_t range)
{
    exchange_t *exchange = visit->plan.exchange;
    fields_t *fields = &exchange->response.fields;
    slice_t content_range = rules_content_range(range, exchange->length, &exchange->arena);
    if (range.kind == RANGE_UNSATISFIABLE) {
        /* With the object's lifetime on it, a cache further on might keep this error in the object's place. */
        slice_t date = fields_value(fields, FIELD_DATE);
        *fields = (fields_t){0};
        fields_add(fields, &exchange->arena, FIELD_DATE, date);
    }
    set_status(&exchange->response, range.kind == RANGE_PART ? 206 : 416);
    fields_remove(fields, FIELD_CONTENT_RANGE);
    fields_remove(fields, FIELD_CONTENT_MD5);
    fields_remove(fields, FIELD_CONTENT_DIGEST);
    fields_add(fields, &exchange->arena, FIELD_CONTENT_RANGE, content_range);
    exchange->length = range.size;
    visit->first = range.first;
    visit->end = range.first + range.size;
}

static void weigh_request(visit_t *visit, const answer_t *answer)
{
    const request_head_t *request = &visit->plan.exchange->request;
    if (answer->weighs_conditions && rules_is_conditional(request) &&
        rules_not_modified(request, &answer->head, clock_wall())) {
        make_not_modified(visit);
    } else if (answer->weighs_range && fields_has(&request->fields, FIELD_RANGE)) {
        range_t range = rules_range(request, &answer->head, answer->length, clock_wall());
        if (range.kind != RANGE_WHOLE)
            cut_to_range(visit, range);
    }
}

static void add_age(exchange_t *exchange, nanos_t age)
{
    fields_remove(&exchange->response.fields, FIELD_AGE);
    fields_add(&exchange->response.fields, &exchange->arena, FIELD_AGE,
               arena_number(&exchange->arena, (uint64_t)(MAX(age, 0) / SECOND)));
}

static void add_own_fields(visit_t *visit)
{
    exchange_t *exchange = visit->plan.exchange;
    fields_t *fields = &exchange->response.fields;
    char *status = arena_alloc(&exchange->arena, CACHE_STATUS_MAX_SIZE);
    char *end = cache_status_put(status, &visit->status);
    fields_add(fields, &exchange->arena, FIELD_VIA, SLICE("1.1 crema"));
    fields_add(fields, &exchange->arena, FIELD_CACHE_STATUS, (slice_t){status, (size_t)(end - status)});
}

void answer_send(visit_t *visit, const answer_t *answer)
{
    exchange_t *exchange = visit->plan.exchange;
    exchange->response = answer->head;
    exchange->length = answer->length;
    exchange->outcome = answer->outcome;
    exchange->miss_reason = visit->status.detail;
    visit->first = 0;
    visit->end = answer->length;
    weigh_request(visit, answer);
    if (!exchange_sends_body(exchange))
        visit->end = 0;
    rules_remove_hidden(&exchange->response.fields);
    if (answer->has_age)
        add_age(exchange, answer->age);
    add_own_fields(visit);
    rules_edit_fields(&exchange->response.fields, &exchange->route->response_headers, &exchange->arena);
    exchange->content = (content_t){.state = visit->first == visit->end ? CONTENT_WHOLE : CONTENT_FLOWING};
    exchange_respond(exchange);
}

void answer_error(visit_t *visit, unsigned status, const char *sentence)
{
    exchange_t *exchange = visit->plan.exchange;
    exchange->outcome = visit->plan.bypass ? OUTCOME_PASS : OUTCOME_MISS;
    exchange->miss_reason = visit->status.detail;
    exchange_reply_text(exchange, status, sentence);
    add_own_fields(visit);
}
