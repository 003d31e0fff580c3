/* GET /top. */
#include "proxy/admin/query.h"
#include "proxy/admin/routes.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"

typedef struct {
    top_measure_t measure;
    uint64_t limit;
} question_t;

static bool read_parameter(exchange_t *exchange, query_parameter_t parameter, question_t *question)
{
    slice_t value = parameter.value;
    if (slice_equal(parameter.name, SLICE("by"))) {
        question->measure = top_measure_named(value);
        return question->measure != TOP_MEASURE_COUNT ||
               json_refuse(exchange, 400, "by: \"%.*s\" is unknown. Give " TOP_MEASURE_NAMES ".", SLICE_QUOTED(value));
    }
    if (slice_equal(parameter.name, SLICE("limit")))
        return (text_to_number(value, &question->limit) && question->limit > 0 && question->limit <= TOP_MAX_LIMIT) ||
               json_refuse(exchange, 400, "limit: \"%.*s\" is not a number from 1 to %d.", SLICE_QUOTED(value),
                           TOP_MAX_LIMIT);
    return json_refuse(exchange, 400, "The parameter \"%.*s\" is unknown. Give by= or limit=.",
                       SLICE_QUOTED(parameter.name));
}

static json_t *describe(const top_url_t *item, unsigned scale)
{
    json_t *row = json_pack("{so so}", "url", json_text(item->url), "count", json_figure((double)item->count / scale));
    if (!item->is_exact)
        json_object_set_new(row, "prefix", json_text(slice_first(item->url, item->exact_size)));
    return row;
}

void admin_top(const admin_request_t *request)
{
    exchange_t *exchange = request->exchange;
    question_t question = {TOP_MISSES, TOP_DEFAULT_LIMIT};
    query_parameter_t parameter;
    for (slice_t query = request->query; query_next(&query, &exchange->arena, &parameter);)
        if (!read_parameter(exchange, parameter, &question))
            return;
    const top_description_t *measure = &top_measures[question.measure];
    arena_t scratch = {0};
    top_url_t *urls;
    size_t count = top_list(request->admin->top, question.measure, loop_now(exchange->loop), &scratch, &urls);
    json_t *rows = json_array();
    for (size_t i = 0; i < MIN(count, question.limit); i++)
        json_array_append_new(rows, describe(&urls[i], measure->scale));
    arena_free(&scratch);
    json_reply(exchange, 200,
               json_pack("{ss ss si so}", "by", measure->name, "unit", measure->unit, "window",
                         (int)(HEAVY_STEPS * HEAVY_STEP / SECOND), "urls", rows));
}
