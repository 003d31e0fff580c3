#include "proxy/purge/handler.h"

#include "proxy/base/log.h"
#include "proxy/purge/dialects.h"

typedef struct {
    exchange_t *exchange;
    purger_t *purger;
    purge_wait_t wait;
    task_t check;
    loop_timer_t fleet_timeout;
    bool soft;
} acknowledgement_t;

#define NOT_REACHED "Purged on this node, but it has not reached the other nodes yet. "
#define PROPAGATED(propagated, message) ", \"propagated\": " #propagated ", \"message\": \"" message "\""

static void acknowledge(const acknowledgement_t *acknowledgement, purge_progress_t progress)
{
    static const char *const members[] = {
        [PROPAGATION_NONE] = "",
        [PROPAGATION_SENT] = PROPAGATED(true, "Purged on this node, and sent to the others."),
        [PROPAGATION_SENDING] = PROPAGATED(false, NOT_REACHED "Redis is slow to answer."),
        [PROPAGATION_QUEUED] = PROPAGATED(false, NOT_REACHED "It will be sent when Redis is back."),
    };
    exchange_t *exchange = acknowledgement->exchange;
    const char *error =
        progress.is_stranded
            ? "This process is ending, and the one that took over from it has gone. Send the purge again."
        : progress.is_at_risk ? "Purged for now, but a restart could undo it: the snapshot or the disk tier can be "
                                "neither written nor removed."
                              : NULL;
    slice_t body = error ? arena_printf(&exchange->arena, "{\"error\": \"%s\"}\n", error)
                         : arena_printf(&exchange->arena, "{\"purged\": true, \"soft\": %s%s}\n",
                                        acknowledgement->soft ? "true" : "false", members[progress.propagation]);
    exchange_reply(exchange, error ? 500 : 200, SLICE("application/json"), body);
    if (exchange->request.method == METHOD_GET)
        fields_add(&exchange->response.fields, &exchange->arena, FIELD_CACHE_CONTROL, SLICE("no-store"));
    if (exchange->remote->is_public)
        fields_add(&exchange->response.fields, &exchange->arena, FIELD_CACHE_STATUS, SLICE("crema; detail=purged"));
}

static void acknowledge_when_settled(task_t *task)
{
    acknowledgement_t *acknowledgement = container_of(task, acknowledgement_t, check);
    exchange_t *exchange = acknowledgement->exchange;
    if (exchange->responded)
        return;
    purge_progress_t progress = purger_check(acknowledgement->purger, &acknowledgement->wait);
    if (progress.is_settled)
        acknowledge(acknowledgement, progress);
}

static void stop_awaiting_fleet(loop_timer_t *timer)
{
    acknowledgement_t *acknowledgement = container_of(timer, acknowledgement_t, fleet_timeout);
    acknowledgement->wait.awaits_fleet = false;
    acknowledge_when_settled(&acknowledgement->check);
}

static void on_detach(exchange_t *exchange)
{
    acknowledgement_t *acknowledgement = exchange->handler_state;
    purger_abandon(acknowledgement->purger, &acknowledgement->wait);
    loop_cancel(exchange->loop, &acknowledgement->check);
    timer_clear(exchange->loop, &acknowledgement->fleet_timeout);
}

void purge_and_answer(const purge_worker_t *worker, exchange_t *exchange, const purge_order_t *order)
{
    stats_count(worker->stats, COUNTER_PURGES);
    acknowledgement_t *acknowledgement = arena_alloc(&exchange->arena, sizeof *acknowledgement);
    *acknowledgement = (acknowledgement_t){.exchange = exchange,
                                           .purger = worker->purger,
                                           .wait = {.loop = worker->loop,
                                                    .on_settled = &acknowledgement->check,
                                                    .serial = purge_carry_out(worker, order),
                                                    .awaits_fleet = true},
                                           .fleet_timeout.fire = stop_awaiting_fleet,
                                           .check.run = acknowledge_when_settled,
                                           .soft = order->soft};
    exchange->handler_state = acknowledgement;
    exchange->on_detach = on_detach;
    acknowledge_when_settled(&acknowledgement->check);
    if (!exchange->responded)
        timer_set(worker->loop, &acknowledgement->fleet_timeout, PURGE_FLEET_TIMEOUT);
}

void purge_log_refusal(const exchange_t *exchange, const char *why)
{
    const request_head_t *request = &exchange->request;
    log_warn("refused a purge from %.*s, %.*s %.*s: %s", (int)exchange->remote->text_size, exchange->remote->text,
             SLICE_QUOTED(request->method_name), SLICE_QUOTED(request->target), why);
}

static void handle(const purge_worker_t *worker, exchange_t *exchange, const request_head_t *request)
{
    const conf_t *conf = exchange_conf(exchange);
    if (!conf_ranges_contain(&conf->purge.allow, &exchange->remote->address.any)) {
        exchange_refuse(exchange, 403, "This address is not in purge.allow.");
        return;
    }
    purge_order_t order = {.conf = conf, .arena = &exchange->arena};
    const char *error = purge_read_request(&order, request);
    if (error) {
        purge_log_refusal(exchange, error);
        exchange_refuse(exchange, 400, error);
    } else {
        purge_and_answer(worker, exchange, &order);
    }
}

/* Takes the route's path off a target, up to any star in it and without its last slash. */
static bool skip_route_path(slice_t *target, const conf_route_t *route)
{
    slice_t written = slice_of(route->path), path = slice_split(&written, '*');
    path.size -= path.size && path.data[path.size - 1] == '/';
    if (!slice_starts_with(*target, path))
        return false;
    *target = slice_after(*target, path.size);
    return target->size == 0 || target->data[0] == '/' || target->data[0] == '?';
}

/* On a route with `purge_by_get`, a request is about the URL that follows the route's path. */
static bool handle_below_route(const purge_worker_t *worker, exchange_t *exchange, const conf_route_t *route)
{
    if (!route || !route->purge_by_get)
        return false;
    request_head_t request = exchange->request;
    if (!skip_route_path(&request.target, route))
        return false;
    if (!slice_starts_with(request.target, SLICE("/")))
        request.target = arena_join(&exchange->arena, SLICE("/"), request.target);
    handle(worker, exchange, &request);
    return true;
}

void purge_handle_method(const purge_worker_t *worker, exchange_t *exchange, const conf_route_t *route)
{
    if (!handle_below_route(worker, exchange, route))
        handle(worker, exchange, &exchange->request);
}

bool purge_handle_get(const purge_worker_t *worker, exchange_t *exchange, const conf_route_t *route)
{
    return exchange->request.method == METHOD_GET && handle_below_route(worker, exchange, route);
}
