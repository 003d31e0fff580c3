#include <openssl/ssl.h>

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/origin/server_tls.h"

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static server_t *find_same_server(origins_t *origins, const server_t *wanted)
{
    for (size_t i = 0; origins && i < origins->server_count; i++) {
        server_t *server = &origins->servers[i];
        if (same_text(server->origin->name, wanted->origin->name) && same_text(server->conf->text, wanted->conf->text))
            return server;
    }
    return NULL;
}

/* The TLS session stays behind, since whom to trust may have changed. */
static void inherit(server_t *server, const server_t *previous)
{
    server->requests = previous->requests;
    server->failures = previous->failures;
    server->connections_opened = previous->connections_opened;
    server->fails_checks = previous->fails_checks && server->origin->health.path;
    server->fails_requests = previous->fails_requests;
    server->down_since = previous->down_since;
    server->next_trial = previous->next_trial;
}

/* The system's roots take a megabyte and many milliseconds to load, so servers that trust the same share a context. */
static SSL_CTX *obtain_tls_context(origins_t *origins, const conf_origin_t *origin, conf_error_t *error)
{
    for (size_t i = 0; i < origins->server_count; i++) {
        server_t *other = &origins->servers[i];
        if (other->tls && same_text(other->origin->tls.ca.path, origin->tls.ca.path) && SSL_CTX_up_ref(other->tls))
            return other->tls;
    }
    return server_tls_create_context(origins->conf, origin, error);
}

static bool add_server(origins_t *origins, const conf_origin_t *origin, const conf_server_t *conf, origins_t *previous,
                       conf_error_t *error)
{
    server_t *server = &origins->servers[origins->server_count];
    server->origin = origin;
    server->conf = conf;
    if (conf->scheme == CONF_SCHEME_HTTPS) {
        server->tls = obtain_tls_context(origins, origin, error);
        if (!server->tls)
            return false;
    }
    pthread_mutex_init(&server->lock, NULL);
    origins->server_count++;
    server_t *same = find_same_server(previous, server);
    if (same)
        inherit(server, same);
    server_find_addresses(server, same, clock_now());
    return true;
}

origins_t *origins_create(const conf_t *conf, origins_t *previous, conf_error_t *error)
{
    origins_t *origins = memory_zeroed(sizeof *origins + conf->origins.count * sizeof *origins->first_server);
    origins->conf = conf;
    size_t total = 0;
    for (size_t i = 0; i < conf->origins.count; i++) {
        origins->first_server[i] = total;
        total += conf->origins.items[i].servers.count;
    }
    origins->servers = memory_zeroed(total * sizeof *origins->servers);
    for (size_t i = 0; i < conf->origins.count; i++) {
        const conf_origin_t *origin = &conf->origins.items[i];
        for (size_t j = 0; j < origin->servers.count; j++) {
            if (!add_server(origins, origin, &origin->servers.items[j], previous, error)) {
                origins_destroy(origins);
                return NULL;
            }
        }
    }
    return origins;
}

void origins_destroy(origins_t *origins)
{
    if (!origins)
        return;
    for (size_t i = 0; i < origins->server_count; i++) {
        server_t *server = &origins->servers[i];
        SSL_SESSION_free(server->session);
        SSL_CTX_free(server->tls);
        pthread_mutex_destroy(&server->lock);
    }
    free(origins->servers);
    free(origins);
}

bool origins_need_resolving(origins_t *origins, nanos_t now)
{
    for (size_t i = 0; i < origins->server_count; i++)
        if (origins->servers[i].resolve_due <= now)
            return true;
    return false;
}

void origins_resolve(origins_t *origins, nanos_t now)
{
    for (size_t i = 0; i < origins->server_count; i++)
        if (origins->servers[i].resolve_due <= now)
            server_resolve(&origins->servers[i], now);
}

void origins_report(origins_t *origins, void (*visit)(const origin_server_report_t *report, void *context),
                    void *context)
{
    for (size_t i = 0; i < origins->server_count; i++) {
        const server_t *server = &origins->servers[i];
        origin_server_report_t report = {
            .origin = server->origin->name,
            .server = server->conf->text,
            .healthy = server_is_up(server),
            .in_flight = server->in_flight,
            .requests = server->requests,
            .failures = server->failures,
            .connections_opened = server->connections_opened,
        };
        visit(&report, context);
    }
}
