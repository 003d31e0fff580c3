#include "proxy/exchange/exchange.h"

#include <assert.h>

#include "proxy/base/clock.h"
#include "proxy/rules/date.h"

enum { MAX_INTERIMS = 16 };

static void detach_handler(exchange_t *exchange)
{
    if (exchange->on_detach)
        exchange->on_detach(exchange);
    exchange->on_detach = NULL;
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

void exchange_end(exchange_t *exchange)
{
    detach_handler(exchange);
    if (exchange->upload)
        upload_free(exchange->upload);
    arena_free(&exchange->arena);
    lease_release(&exchange->lease);
}

void exchange_wake(exchange_t *exchange)
{
    loop_defer(exchange->loop, exchange->on_progress);
}

void exchange_inform(exchange_t *exchange, const response_head_t *head)
{
    if (exchange->responded || exchange->version == HTTP_1_0 || exchange->interim_count == MAX_INTERIMS)
        return;
    exchange->interim_count++;
    interim_t **last = &exchange->interims;
    while (*last)
        last = &(*last)->next;
    *last = arena_alloc(&exchange->arena, sizeof(interim_t));
    **last = (interim_t){.head = {.status = head->status, .fields = fields_copy(&head->fields, &exchange->arena)}};
    exchange_wake(exchange);
}

void exchange_respond(exchange_t *exchange, body_source_t *body)
{
    assert(!exchange->responded);
    exchange->responded = true;
    exchange->responded_at = loop_now(exchange->loop);
    exchange->body = body ? body : source_of_bytes(SLICE(""), &exchange->arena);
    exchange->body->loop = exchange->loop;
    exchange->body->on_ready = exchange->on_progress;
    if (exchange->on_respond)
        exchange->on_respond(exchange);
    exchange_wake(exchange);
}

void exchange_reply(exchange_t *exchange, unsigned status, slice_t type, slice_t body)
{
    arena_t *arena = &exchange->arena;
    exchange->response = (response_head_t){.status = status};
    fields_add(&exchange->response.fields, arena, FIELD_DATE, arena_copy(arena, http_date_now()));
    fields_add(&exchange->response.fields, arena, FIELD_CONTENT_TYPE, type);
    exchange->length = body.size;
    exchange_respond(exchange, exchange_sends_body(exchange) ? source_of_bytes(body, arena) : NULL);
}

static const conf_page_t *error_page(const conf_route_t *route, unsigned status)
{
    for (size_t i = 0; route && i < route->error_pages.count; i++)
        if (route->error_pages.items[i].status == status)
            return &route->error_pages.items[i];
    return NULL;
}

void exchange_reply_text(exchange_t *exchange, unsigned status, const char *sentence)
{
    arena_t *arena = &exchange->arena;
    const conf_page_t *page = error_page(exchange->route, status);
    if (page)
        exchange_reply(exchange, status, slice_of(page->type), (slice_t){page->body, page->size});
    else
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

slice_t http_date_now(void)
{
    static _Thread_local struct {
        int64_t second;
        char text[DATE_SIZE];
    } date;
    int64_t second = clock_wall() / SECOND;
    if (second != date.second) {
        date.second = second;
        date_put(date.text, second);
    }
    return (slice_t){date.text, DATE_SIZE};
}
