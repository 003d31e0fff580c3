/* GET /requests: a body that never ends by itself, and whose bytes are the feed's lines. */
#include "proxy/admin/query.h"
#include "proxy/admin/routes.h"
#include "proxy/front/client_exchange.h"
#include "store/base/units.h"

typedef struct {
    body_source_t source;
    exchange_t *exchange;
    feed_t *feed;
    feed_listener_t *listener;
    task_t refill, drain;
    bool is_draining; /* until `drain` has run, it takes no lines */
    list_t link;
} follower_t;

/* The next lines are taken only when the last have been sent, so a slow client's queue fills. */
static void refill(task_t *task)
{
    follower_t *follower = container_of(task, follower_t, refill);
    if (follower->source.ready > 0 || follower->source.state != SOURCE_FLOWING || follower->is_draining)
        return;
    slice_t lines = feed_take(follower->listener);
    follower->source.next = body_read_flat(lines);
    follower->source.ready = lines.size;
    if (lines.size > 0)
        source_wake(&follower->source);
}

static void on_consumed(body_source_t *source)
{
    if (source->ready == 0)
        loop_defer(source->loop, &container_of(source, follower_t, source)->refill);
}

static void end_body(exchange_t *exchange)
{
    follower_t *follower = exchange->handler_state;
    refill(&follower->refill);
    if (follower->source.state == SOURCE_FLOWING)
        follower->source.state = SOURCE_WHOLE;
    source_wake(&follower->source);
}

/* It runs a turn after the drain began, so that lines which were only about to be sent do not count as being behind. */
static void drain(task_t *task)
{
    follower_t *follower = container_of(task, follower_t, drain);
    follower->is_draining = false;
    if (!client_exchange_close_if_behind(follower->exchange))
        end_body(follower->exchange);
}

static void on_detach(exchange_t *exchange)
{
    follower_t *follower = exchange->handler_state;
    feed_leave(follower->feed, follower->listener);
    loop_cancel(exchange->loop, &follower->refill);
    loop_cancel(exchange->loop, &follower->drain);
    list_remove(&follower->link);
}

static void respond(exchange_t *exchange, body_source_t *body)
{
    arena_t *arena = &exchange->arena;
    exchange->response = (response_head_t){.status = 200};
    fields_add(&exchange->response.fields, arena, FIELD_DATE, arena_copy(arena, http_date_now()));
    fields_add(&exchange->response.fields, arena, FIELD_CONTENT_TYPE, SLICE("application/x-ndjson"));
    exchange->length = LENGTH_UNKNOWN;
    exchange_respond(exchange, body);
}

static void follow(const admin_t *admin, exchange_t *exchange, const request_filter_t *filter)
{
    follower_t *follower = arena_alloc(&exchange->arena, sizeof *follower);
    *follower = (follower_t){.source.on_consumed = on_consumed,
                             .exchange = exchange,
                             .feed = admin->feed,
                             .refill.run = refill,
                             .drain.run = drain};
    follower->listener = feed_join(admin->feed, filter, exchange->loop, &follower->refill);
    if (!follower->listener) {
        json_refuse(exchange, 503, "There are %d listeners already. End one of them.", FEED_MAX_LISTENERS);
        return;
    }
    list_append(admin->followers, &follower->link);
    exchange->handler_state = follower;
    exchange->on_detach = on_detach;
    exchange->on_input_end = end_body;
    client_exchange_hold_open(exchange);
    respond(exchange, &follower->source);
}

void admin_requests(const admin_request_t *request)
{
    exchange_t *exchange = request->exchange;
    request_filter_t filter = {0};
    query_parameter_t parameter;
    for (slice_t query = request->query; query_next(&query, &exchange->arena, &parameter);) {
        const char *fault =
            request_filter_add(&filter, parameter.name, parameter.value, exchange_conf(exchange), &exchange->arena);
        if (fault) {
            json_refuse(exchange, 400, "%s", fault);
            return;
        }
    }
    if (request->admin->server->is_draining)
        json_refuse(exchange, 503, "This process is draining. Ask again on a new connection.");
    else if (exchange->request.method == METHOD_HEAD)
        respond(exchange, NULL);
    else
        follow(request->admin, exchange, &filter);
}

static bool has_same_token(const conf_t *a, const conf_t *b)
{
    return a->admin.token && b->admin.token ? strcmp(a->admin.token, b->admin.token) == 0 : !b->admin.token;
}

void admin_end_streams(const admin_t *admin, const conf_t *newest)
{
    list_t kept;
    list_init(&kept);
    for (list_t *link; (link = list_pop(admin->followers));) {
        follower_t *follower = container_of(link, follower_t, link);
        if (!newest) {
            follower->is_draining = true;
            loop_post(follower->exchange->loop, &follower->drain);
        } else if (has_same_token(exchange_conf(follower->exchange), newest)) {
            list_append(&kept, link);
        } else {
            end_body(follower->exchange);
        }
    }
    splice_list(admin->followers, &kept);
}
