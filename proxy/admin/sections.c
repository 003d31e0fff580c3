#include "proxy/admin/sections.h"

#include <unistd.h>

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/report/access_log.h"

typedef enum { PAGE_STATS, PAGE_POLICY, PAGE_SIZING, PAGE_METRICS } page_t;

static void section_server(report_t *report, const admin_request_t *request)
{
    const admin_t *admin = request->admin;
    const server_stats_t *server = admin->server;
    report_json(report, "version", json_string(CREMA_VERSION));
    report_json(report, "pid", json_integer(getpid()));
    report_json(report, "draining", json_boolean(server->is_draining));
    report_metric(report, "build_info", NULL, "Always 1, labelled with the version.");
    report_sample(report, "build_info", REPORT_LABELS("version", CREMA_VERSION), 1);
    const report_figure_t figures[] = {
        {{NULL, "draining", "1 while the server is draining."}, server->is_draining},
        {{"uptime", "uptime_seconds", "Time since the start."}, (double)(clock_now() - server->started_at) / SECOND},
        {{"threads", "threads", "Workers that serve clients."}, (double)admin->worker_count},
        {{"connections.open", "connections_open", "Client connections now open."}, (double)admin->connections->open},
        {{"connections.limit", "connections_limit", "The most client connections that are kept open."},
         (double)admin->connections->limit},
        {{"reloads", "reloads_total", "Reloads that were put in force."}, (double)server->reloads},
        {{"failed_reloads", "failed_reloads_total", "Reloads that were refused."}, (double)server->failed_reloads},
        {{"access_log_dropped", "access_log_dropped_total", "Lines that the access log had no room or no place for."},
         (double)access_log_dropped_lines(admin->access_log)},
    };
    report_figures(report, figures, COUNT_OF(figures));
}

static const struct {
    page_t page;
    void (*write)(report_t *report, const admin_request_t *request);
} sections[] = {
    {PAGE_STATS, section_traffic}, {PAGE_STATS, section_store},   {PAGE_STATS, section_routes},
    {PAGE_STATS, section_origins}, {PAGE_STATS, section_server},  {PAGE_STATS, section_snapshot},
    {PAGE_STATS, section_disk},    {PAGE_STATS, section_cluster}, {PAGE_STATS, section_certificates},
    {PAGE_POLICY, section_policy}, {PAGE_SIZING, section_sizing},
};

static void answer(const admin_request_t *request, page_t page)
{
    exchange_t *exchange = request->exchange;
    report_t report = {.json = json_object()};
    for (size_t i = 0; i < COUNT_OF(sections); i++)
        if (page == PAGE_METRICS || page == sections[i].page)
            sections[i].write(&report, request);
    if (page == PAGE_METRICS)
        exchange_reply(exchange, 200, SLICE("text/plain; version=0.0.4; charset=utf-8"),
                       arena_copy(&exchange->arena, buffer_slice(&report.metrics)));
    else
        json_reply(exchange, 200, json_incref(report.json));
    json_decref(report.json);
    buffer_free(&report.metrics);
}

void admin_stats(const admin_request_t *request)
{
    answer(request, PAGE_STATS);
}

void admin_policy(const admin_request_t *request)
{
    answer(request, PAGE_POLICY);
}

void admin_sizing(const admin_request_t *request)
{
    answer(request, PAGE_SIZING);
}

void admin_metrics(const admin_request_t *request)
{
    answer(request, PAGE_METRICS);
}
