#include "proxy/exchange/exchange.h"

#include <assert.h>

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/report/access_log.h"

enum {
    BLOCK_SIZE = 4096, /* an exchange and the first space of its arena */
    MAX_INTERIMS = 16,
#ifdef __SANITIZE_ADDRESS__
    MAX_SPARES = 0, /* reuse would hide a use after free */
#else
    MAX_SPARES = 256,
#endif
};

exchange_t *exchange_create(worker_t *worker, const remote_t *remote, http_version_t version, task_t *on_progress)
{
    list_t *spare = list_pop(&worker->spare_exchanges);
    worker->spare_count -= spare != NULL;
    exchange_t *exchange = spare ? container_of(spare, exchange_t, spare_link) : memory_alloc(BLOCK_SIZE);
    *exchange = (exchange_t){.worker = worker,
                             .lease = worker_lease(worker),
                             .on_progress = on_progress,
                             .remote = remote,
                             .version = version,
                             .request.secure = remote->secure,
                             .started_at = loop_now(worker->loop)};
    arena_init(&exchange->arena, exchange + 1, BLOCK_SIZE - sizeof *exchange);
    counter_add(&worker->stats.counters[COUNTER_REQUESTS], 1);
    return exchange;
}

void exchange_expect_body(exchange_t *exchange, uint64_t length)
{
    exchange->upload = arena_alloc(&exchange->arena, sizeof(upload_t));
    *exchange->upload = (upload_t){.loop = exchange->worker->loop,
                                   .budget = &exchange->worker->shared->uploads,
                                   .length = length,
                                   .on_room = exchange->on_progress,
                                   .ended = length == 0};
}

static void detach_handler(exchange_t *exchange)
{
    if (exchange->on_detach)
        exchange->on_detach(exchange);
    exchange->on_detach = exchange->on_consumed = NULL;
}

void exchange_refuse(exchange_t *exchange, unsigned status, const char *why)
{
    detach_handler(exchange);
    exchange->outcome = OUTCOME_LOCAL;
    exchange_reply_text(exchange, status, why);
    fields_add(&exchange->response.fields, &exchange->arena, FIELD_CACHE_STATUS, SLICE("crema; detail=refused"));
}

const response_head_t *exchange_next_interim(exchange_t *exchange)
{
    interim_t *interim = exchange->interims;
    if (!interim)
        return NULL;
    exchange->interims = interim->next;
    return &interim->head;
}

bool exchange_sends_body(const exchange_t *exchange)
{
    return exchange->request.method != METHOD_HEAD &&
           (status_allows_body(exchange->response.status) || exchange->response.status == 101);
}

static void count_bytes(exchange_t *exchange, uint64_t size)
{
    if (exchange->outcome == OUTCOME_LOCAL)
        return;
    counter_id_t source = exchange->outcome == OUTCOME_PASS   ? COUNTER_BYTES_PASSED
                          : exchange->outcome == OUTCOME_MISS ? COUNTER_BYTES_FROM_ORIGIN
                                                              : COUNTER_BYTES_FROM_CACHE;
    counter_add(&exchange->worker->stats.counters[source], (int64_t)size);
}

void exchange_consume(exchange_t *exchange, uint64_t size)
{
    assert(size <= exchange->content.ready);
    if (size == 0)
        return;
    body_skip(&exchange->content.reader, size);
    exchange->content.ready -= size;
    exchange->bytes_sent += size;
    if (exchange->length == LENGTH_UNKNOWN)
        count_bytes(exchange, size);
    if (exchange->on_consumed)
        exchange->on_consumed(exchange);
}

static void record(exchange_t *exchange, bool whole)
{
    stats_t *stats = &exchange->worker->stats;
    nanos_t now = clock_now();
    if (whole)
        latency_record(&stats->latency[exchange->outcome], now - exchange->started_at);
    else
        counter_add(&stats->counters[COUNTER_ABORTED], 1);
    if (exchange_conf(exchange)->log.access != CONF_ACCESS_OFF && exchange->remote->is_public)
        access_log_format(&exchange->worker->log_lines, exchange, whole, now);
}

void exchange_destroy(exchange_t *exchange, bool whole)
{
    worker_t *worker = exchange->worker;
    record(exchange, whole);
    detach_handler(exchange);
    if (exchange->upload)
        upload_free(exchange->upload);
    arena_free(&exchange->arena);
    lease_release(&exchange->lease);
    if (worker->spare_count == MAX_SPARES) {
        free(exchange);
        return;
    }
    /* To the front of the list, so that the next request gets memory that is still in the processor's cache. */
    list_append(worker->spare_exchanges.next, &exchange->spare_link);
    worker->spare_count++;
}

void exchanges_free_spares(worker_t *worker)
{
    for (list_t *link; (link = list_pop(&worker->spare_exchanges));)
        free(container_of(link, exchange_t, spare_link));
    worker->spare_count = 0;
}

void exchange_wake(exchange_t *exchange)
{
    loop_defer(exchange->worker->loop, exchange->on_progress);
}

void exchange_inform(exchange_t *exchange, const response_head_t *head)
{
    if (exchange->version == HTTP_1_0 || exchange->interim_count == MAX_INTERIMS)
        return;
    exchange->interim_count++;
    interim_t **last = &exchange->interims;
    while (*last)
        last = &(*last)->next;
    *last = arena_alloc(&exchange->arena, sizeof(interim_t));
    **last = (interim_t){.head = {.status = head->status, .fields = fields_copy(&head->fields, &exchange->arena)}};
    exchange_wake(exchange);
}

/* Counted before the client can have the response, so that it never finds the counters behind. */
static void count_response(exchange_t *exchange)
{
    stats_t *stats = &exchange->worker->stats;
    counter_add(&stats->outcomes[exchange->outcome], 1);
    counter_add(&stats->status_classes[exchange->response.status / 100], 1);
    if (exchange->miss_reason)
        counter_add(&stats->miss_reasons[exchange->miss_reason], 1);
    if (exchange->length != LENGTH_UNKNOWN && exchange_sends_body(exchange))
        count_bytes(exchange, exchange->length);
    if (exchange->route) {
        route_stats_t *route = exchange->lease->settings->routes[exchange->route->index];
        counter_add(&route->workers[exchange->worker->index].outcomes[exchange->outcome], 1);
    }
}

void exchange_respond(exchange_t *exchange)
{
    assert(!exchange->responded);
    exchange->responded = true;
    exchange->responded_at = loop_now(exchange->worker->loop);
    if (!exchange_sends_body(exchange))
        exchange->content = (content_t){.state = CONTENT_WHOLE};
    count_response(exchange);
    exchange_wake(exchange);
}

void exchange_reply(exchange_t *exchange, unsigned status, slice_t type, slice_t body)
{
    arena_t *arena = &exchange->arena;
    exchange->response = (response_head_t){.status = status};
    fields_add(&exchange->response.fields, arena, FIELD_DATE, arena_copy(arena, worker_date(exchange->worker)));
    fields_add(&exchange->response.fields, arena, FIELD_CONTENT_TYPE, type);
    exchange->length = body.size;
    exchange->content = (content_t){.reader = body_read_flat(body), .ready = body.size, .state = CONTENT_WHOLE};
    exchange_respond(exchange);
}

void exchange_reply_text(exchange_t *exchange, unsigned status, const char *sentence)
{
    arena_t *arena = &exchange->arena;
    exchange_reply(exchange, status, SLICE("text/plain; charset=utf-8"),
                   arena_join(arena, slice_of(sentence), SLICE("\n")));
    fields_add(&exchange->response.fields, arena, FIELD_CACHE_CONTROL, SLICE("no-store"));
    fields_add(&exchange->response.fields, arena, FIELD_X_CONTENT_TYPE_OPTIONS, SLICE("nosniff"));
}

slice_t http_version_text(http_version_t version)
{
    static const slice_t texts[] = {
        [HTTP_1_0] = SLICE_INIT("1.0"), [HTTP_1_1] = SLICE_INIT("1.1"), [HTTP_2] = SLICE_INIT("2")};
    return texts[version];
}
