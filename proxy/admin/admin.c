#include "proxy/admin/admin.h"

#include "proxy/admin/files.h"
#include "proxy/admin/guard.h"
#include "proxy/admin/routes.h"
#include "proxy/base/memory.h"
#include "proxy/purge/handler.h"
#include "proxy/purge/json_order.h"

enum { MAX_BODY_MIB = 1, MAX_BODY_SIZE = MAX_BODY_MIB << 20 };

#define CONTENT_SECURITY_POLICY                                                                                      \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; " \
    "form-action 'none'; frame-ancestors 'none'"

typedef struct {
    slice_t path;
    method_t method;
    bool is_open; /* to anyone who can connect, since it tells and changes nothing */
    void (*answer)(const admin_request_t *request);
} route_t;

/* A POST whose body is still arriving. */
typedef struct {
    admin_request_t request;
    const route_t *route;
    buffer_t body;
    task_t read;
} posting_t;

static void admin_file(const admin_request_t *request)
{
    file_t file;
    if (files_find(rules_target_path(request->exchange->request.target), &file))
        exchange_reply(request->exchange, 200, file.type, file.content);
}

static void admin_healthz(const admin_request_t *request)
{
    if (*request->admin->is_stopping)
        json_refuse(request->exchange, 503, "The server is draining.");
    else
        json_reply(request->exchange, 200, json_pack("{ss}", "status", "ok"));
}

static void admin_reload(const admin_request_t *request)
{
    conf_error_t error;
    conf_t *conf = request->admin->reload(request->admin->context, &error);
    if (!conf) {
        json_refuse(request->exchange, 400, "%s", error.message);
        return;
    }
    json_t *warnings = json_array();
    for (size_t i = 0; i < conf->warnings->count; i++)
        json_array_append_new(warnings, json_text(slice_of(conf->warnings->messages[i])));
    conf_release(conf);
    json_reply(request->exchange, 200, json_pack("{sbso}", "reloaded", true, "warnings", warnings));
}

static void admin_purge(const admin_request_t *request)
{
    exchange_t *exchange = request->exchange;
    purge_order_t order = {.conf = exchange_conf(exchange), .arena = &exchange->arena};
    const char *error = purge_read_json(&order, request->body);
    if (error) {
        purge_log_refusal(exchange, error);
        json_refuse(exchange, 400, "%s", error);
    } else {
        purge_and_answer(request->admin->cache->purges, exchange, &order);
    }
}

static const route_t routes[] = {
    {SLICE_INIT("/healthz"), METHOD_GET, true, admin_healthz},
    {SLICE_INIT("/stats"), METHOD_GET, false, admin_stats},
    {SLICE_INIT("/policy"), METHOD_GET, false, admin_policy},
    {SLICE_INIT("/sizing"), METHOD_GET, false, admin_sizing},
    {SLICE_INIT("/advice"), METHOD_GET, false, admin_advice},
    {SLICE_INIT("/top"), METHOD_GET, false, admin_top},
    {SLICE_INIT("/requests"), METHOD_GET, false, admin_requests},
    {SLICE_INIT("/explain"), METHOD_GET, false, admin_explain},
    {SLICE_INIT("/reasons"), METHOD_GET, false, admin_reasons},
    {SLICE_INIT("/metrics"), METHOD_GET, false, admin_metrics},
    {SLICE_INIT("/purge"), METHOD_POST, false, admin_purge},
    {SLICE_INIT("/reload"), METHOD_POST, false, admin_reload},
};

static const route_t *find_route(slice_t path)
{
    for (size_t i = 0; i < COUNT_OF(routes); i++)
        if (slice_equal(path, routes[i].path))
            return &routes[i];
    static const route_t any_file = {.method = METHOD_GET, .is_open = true, .answer = admin_file};
    file_t file;
    return files_find(path, &file) ? &any_file : NULL;
}

static bool check_method(exchange_t *exchange, const route_t *route)
{
    method_t method = exchange->request.method;
    if (route->method == (method == METHOD_HEAD ? METHOD_GET : method))
        return true;
    const char *allowed = route->method == METHOD_GET ? "GET, HEAD" : "POST";
    json_refuse(exchange, 405, "This route takes only %s.", allowed);
    fields_add_named(&exchange->response.fields, &exchange->arena, SLICE("Allow"), slice_of(allowed));
    return false;
}

static void add_safety_fields(exchange_t *exchange)
{
    if (!exchange->responded)
        return;
    fields_t *fields = &exchange->response.fields;
    fields_add(fields, &exchange->arena, FIELD_CACHE_CONTROL, SLICE("no-store"));
    fields_add(fields, &exchange->arena, FIELD_X_CONTENT_TYPE_OPTIONS, SLICE("nosniff"));
    fields_add(fields, &exchange->arena, FIELD_CONTENT_SECURITY_POLICY, SLICE(CONTENT_SECURITY_POLICY));
}

static void stop_reading(exchange_t *exchange)
{
    posting_t *posting = exchange->handler_state;
    exchange->upload->on_data = NULL;
    exchange->on_detach = NULL;
    loop_cancel(exchange->loop, &posting->read);
    buffer_free(&posting->body);
}

static void read_body(task_t *task)
{
    posting_t *posting = container_of(task, posting_t, read);
    exchange_t *exchange = posting->request.exchange;
    upload_t *upload = exchange->upload;
    slice_t bytes = upload_peek(upload);
    if (bytes.size) {
        buffer_append(&posting->body, bytes);
        upload_consume(upload, bytes.size);
    }
    bool is_too_large = (upload->length == LENGTH_UNKNOWN ? upload->received : upload->length) > MAX_BODY_SIZE;
    if (!is_too_large && !upload->ended)
        return;
    posting->request.body = arena_copy(&exchange->arena, buffer_slice(&posting->body));
    stop_reading(exchange);
    if (is_too_large)
        json_refuse(exchange, 413, "The body is larger than %d MiB. Send it in several requests.", MAX_BODY_MIB);
    else
        posting->route->answer(&posting->request);
    add_safety_fields(exchange);
}

static void answer_once_read(const admin_request_t *request, const route_t *route)
{
    exchange_t *exchange = request->exchange;
    posting_t *posting = arena_alloc(&exchange->arena, sizeof *posting);
    *posting = (posting_t){.request = *request, .route = route, .read.run = read_body};
    exchange->handler_state = posting;
    exchange->on_detach = stop_reading;
    exchange->upload->on_data = &posting->read;
    loop_defer(exchange->loop, &posting->read);
}

static void dispatch(admin_request_t request)
{
    exchange_t *exchange = request.exchange;
    slice_t path = slice_split(&request.query, '?');
    const route_t *route = find_route(path);
    if (!(route && route->is_open) && !(guard_host(exchange) && guard_token(exchange)))
        return;
    if (!route) {
        json_refuse(exchange, 404, "There is no route %.*s. The dashboard is at /.", SLICE_QUOTED(path));
        return;
    }
    if (!check_method(exchange, route) || (route->method == METHOD_POST && !guard_post(exchange)))
        return;
    if (route->method == METHOD_POST && exchange->upload)
        answer_once_read(&request, route);
    else
        route->answer(&request);
}

void admin_handle(const admin_t *admin, origins_t *origins, route_stats_t *const *route_stats, exchange_t *exchange)
{
    dispatch((admin_request_t){.exchange = exchange,
                               .admin = admin,
                               .origins = origins,
                               .route_stats = route_stats,
                               .query = exchange->request.target});
    add_safety_fields(exchange);
}
