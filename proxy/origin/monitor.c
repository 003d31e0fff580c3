/* Active health checks: a GET to each server, on a connection of its own, which passes with a 2xx or a 3xx. */
#include <stdio.h>

#include "proxy/base/memory.h"
#include "proxy/origin/pool.h"

/* A check has its interval to answer in, but at least this. */
#define MIN_CHECK_TIME SECOND

typedef struct {
    origin_monitor_t *monitor;
    server_t *server;
    request_head_t head;
    origin_call_t *call;
    loop_timer_t timer; /* the next check, or the end of the one that runs */
    unsigned status;
} check_t;

struct origin_monitor {
    origin_client_t *client;
    arena_t arena;
    size_t count;
    check_t checks[];
};

static void await_next(check_t *check)
{
    check->call = NULL;
    timer_set(check->monitor->client->loop, &check->timer, check->server->origin->health.interval);
}

static void conclude(check_t *check, const char *cause)
{
    server_checked(check->server, cause);
    await_next(check);
}

static void conclude_by_status(check_t *check)
{
    char cause[sizeof "status 4294967295"];
    snprintf(cause, sizeof cause, "status %u", check->status);
    conclude(check, check->status < 400 ? NULL : cause);
}

static void on_head(void *context, const response_head_t *head, uint64_t length)
{
    (void)length;
    check_t *check = context;
    check->status = head->status;
}

static void on_data(void *context, slice_t bytes)
{
    (void)context, (void)bytes;
}

static void on_end(void *context, const fields_t *trailers)
{
    (void)trailers;
    conclude_by_status(context);
}

static void on_failure(void *context, origin_failure_t failure)
{
    (void)failure;
    check_t *check = context;
    pool_t *pool = pool_of(check->monitor->client, check->server);
    if (!pool->is_cause_local) {
        conclude(check, pool->cause);
        return;
    }
    /* A check that could not be sent says nothing about the server. */
    pool->is_cause_local = false;
    server_log_failure(check->server, pool->cause, loop_now(check->monitor->client->loop));
    await_next(check);
}

static void start_check(check_t *check)
{
    static const origin_callbacks_t callbacks = {NULL, on_head, on_data, on_end, on_failure};
    origin_client_t *client = check->monitor->client;
    origin_request_t request = {.origin = check->server->origin, .head = &check->head};
    check->status = 0;
    check->call = call_start_check(client, check->server, &request, &callbacks, check);
    timer_set(client->loop, &check->timer, MAX(request.origin->health.interval, MIN_CHECK_TIME));
}

static void on_timer(loop_timer_t *timer)
{
    check_t *check = container_of(timer, check_t, timer);
    if (!check->call) {
        start_check(check);
        return;
    }
    origin_call_cancel(check->call);
    if (check->status)
        conclude_by_status(check);
    else
        conclude(check, "no answer in time");
}

static slice_t host_of(const server_t *server, arena_t *arena)
{
    const conf_server_t *conf = server->conf;
    const char *name = server->tls && server->origin->tls.server_name ? server->origin->tls.server_name : conf->host;
    slice_t host = arena_printf(arena, strchr(name, ':') ? "[%s]" : "%s", name);
    bool has_usual_port = conf->port == 0 || conf->port == (server->tls ? 443 : 80);
    return has_usual_port ? host : arena_printf(arena, "%s:%u", host.data, conf->port);
}

static void add_check(origin_monitor_t *monitor, server_t *server)
{
    check_t *check = &monitor->checks[monitor->count++];
    *check = (check_t){.monitor = monitor, .server = server, .timer.fire = on_timer};
    check->head = (request_head_t){
        .method = METHOD_GET,
        .method_name = SLICE("GET"),
        .host = host_of(server, &monitor->arena),
        .target = slice_of(server->origin->health.path),
    };
    fields_add(&check->head.fields, &monitor->arena, FIELD_USER_AGENT, SLICE("crema-health-check"));
    start_check(check);
}

origin_monitor_t *origin_monitor_start(origins_t *origins, loop_t *loop)
{
    origin_monitor_t *monitor = memory_zeroed(sizeof *monitor + origins->server_count * sizeof *monitor->checks);
    monitor->client = origin_client_create(origins, loop);
    monitor->client->is_monitor = true;
    for (size_t i = 0; i < origins->server_count; i++)
        if (origins->servers[i].origin->health.path)
            add_check(monitor, &origins->servers[i]);
    return monitor;
}

void origin_monitor_stop(origin_monitor_t *monitor)
{
    for (size_t i = 0; i < monitor->count; i++) {
        timer_clear(monitor->client->loop, &monitor->checks[i].timer);
        if (monitor->checks[i].call)
            origin_call_cancel(monitor->checks[i].call);
    }
    origin_client_destroy(monitor->client);
    arena_free(&monitor->arena);
    free(monitor);
}
