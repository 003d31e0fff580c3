#include "proxy/cli/demo/demo.h"

#include <stdio.h>

#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/cli/demo/site.h"
#include "proxy/cli/demo/visitors.h"

#define DEMO_MEMORY "4MiB"

enum { URL_SIZE = sizeof "https://" + ADDRESS_TEXT_SIZE };

struct demo {
    listener_t listener;
    char site_url[URL_SIZE];
    server_worker_t worker;
    visitors_t *visitors; /* NULL if no listener would let them in */
};

/* A listener on every interface is reached on loopback. */
static void format_url(const listener_t *listener, char url[static URL_SIZE])
{
    address_t address = listener->address;
    if (address.any.sa_family == AF_INET && address.v4.sin_addr.s_addr == htonl(INADDR_ANY))
        address.v4.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    else if (address.any.sa_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&address.v6.sin6_addr))
        address.v6.sin6_addr = in6addr_loopback;
    char text[ADDRESS_TEXT_SIZE];
    address_format(&address.any, text);
    snprintf(url, URL_SIZE, "%s://%s", listener->secure ? "https" : "http", text);
}

demo_t *demo_create(conf_flags_t *flags, conf_error_t *error)
{
    demo_t *demo = memory_zeroed(sizeof *demo);
    conf_address_t any_port;
    conf_address_parse("127.0.0.1:0", &any_port);
    int failure = listener_bind(&demo->listener, &any_port, 1);
    if (failure) {
        conf_error_at(error, NULL, (conf_mark_t){0}, "cannot open a port for the demo's site: %s", strerror(failure));
        demo_destroy(demo);
        return NULL;
    }
    format_url(&demo->listener, demo->site_url);
    flags->origin = demo->site_url;
    if (!flags->memory && !flags->config)
        flags->memory = DEMO_MEMORY;
    return demo;
}

static void on_start(server_worker_t *worker)
{
    demo_t *demo = worker->context;
    listener_accept_on(&demo->listener, 0, &worker->front);
    if (demo->visitors)
        visitors_start(demo->visitors, worker->worker.loop);
}

static void handle(server_worker_t *worker, const leased_settings_t *settings, exchange_t *exchange)
{
    (void)worker, (void)settings;
    site_handle(exchange);
}

static void on_stop(server_worker_t *worker)
{
    demo_t *demo = worker->context;
    if (demo->visitors)
        visitors_stop(demo->visitors);
}

static void print_guide(const char *front, const char *admin)
{
    printf("\n"
           "crema is caching a small built-in shop. Watch it work at %s/\n"
           "\n"
           "  Run this twice, and Cache-Status goes from a miss to a hit:\n"
           "    curl -i %s/clock\n"
           "  Ask why a page is not cached:\n"
           "    curl '%s/explain?url=%s/login'\n"
           "  Ask what to change, once the shop has had visitors for a few seconds:\n"
           "    curl %s/advice\n"
           "  Purge every product by its tag:\n"
           "    curl %s/purge -H 'Content-Type: application/json' -d '{\"tags\": [\"products\"]}'\n"
           "\n"
           "%s/ lists more to try. Ctrl-C stops the demo.\n"
           "To cache a service of your own: crema --origin http://127.0.0.1:3000\n"
           "\n",
           admin, front, admin, front, admin, admin, front);
    fflush(stdout);
}

static const listener_t *find_plain_listener(const server_t *server)
{
    for (const listener_t *listener = server->ports.listeners; listener != ports_admin(&server->ports); listener++)
        if (!listener->secure && !listener->proxy_protocol)
            return listener;
    return NULL;
}

bool demo_start(demo_t *demo, server_t *server, conf_error_t *error)
{
    char front[URL_SIZE], admin[URL_SIZE];
    const listener_t *plain = find_plain_listener(server);
    format_url(plain ? plain : server->ports.listeners, front);
    format_url(ports_admin(&server->ports), admin);
    if (!plain)
        log_warn("the demo sends itself no traffic, since every listener needs TLS or the PROXY protocol");
    else if ((demo->visitors = visitors_create(front, &server->stats.is_draining, error)) == NULL)
        return false;

    static const worker_role_t role = {"crema-demo", on_start, handle, NULL, on_stop, NULL};
    int failure = server_worker_start(&demo->worker, &role, demo, &server->shared, 0);
    if (failure)
        conf_error_at(error, NULL, (conf_mark_t){0}, "cannot start the demo's thread: %s", strerror(failure));
    else
        print_guide(front, admin);
    return !failure;
}

void demo_stop(demo_t *demo)
{
    if (!demo)
        return;
    worker_advance(&demo->worker.worker, WORKER_STOPPING);
    worker_join(&demo->worker.worker);
}

void demo_destroy(demo_t *demo)
{
    if (!demo)
        return;
    worker_free(&demo->worker.worker);
    visitors_destroy(demo->visitors);
    listener_free(&demo->listener);
    free(demo);
}
