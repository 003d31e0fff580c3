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

/* The TLS session stays behind, since whom to trust and whom to be may have changed. */
static void inherit(server_t *server, const server_t *previous)
{
    server->requests = previous->requests;
    server->failures = previous->failures;
    server->connections_opened = previous->connections_opened;
    server->fails_checks = previous->fails_checks && server->origin->health.path;
    server->fails_requests = previous->fails_requests;
    server->is_unreachable = previous->is_unreachable;
    server->is_silent = previous->is_silent;
    server->timeouts = previous->timeouts;
    server->timed_out_url = previous->timed_out_url;
    server->timed_out_client = previous->timed_out_client;
    server->down_since = previous->down_since;
    server->next_trial = previous->next_trial;
}

static bool has_same_files(const conf_origin_tls_t *a, const conf_origin_tls_t *b)
{
    return same_text(a->ca.path, b->ca.path) && same_text(a->certificate.path, b->certificate.path) &&
           same_text(a->key.path, b->key.path);
}

/* The system's roots take a megabyte and many milliseconds to load, so servers with the same files share a context. */
static SSL_CTX *obtain_tls_context(origins_t *origins, const conf_origin_t *origin, conf_error_t *error)
{
    for (size_t i = 0; i < origins->server_count; i++) {
        server_t *other = &origins->servers[i];
        if (other->tls && has_same_files(&other->origin->tls, &origin->tls) && SSL_CTX_up_ref(other->tls))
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
    if (!server_tls_check(origins->conf, origin, error))
        return false;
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

static bulkhead_t *obtain_bulkhead(const origins_t *previous, const conf_origin_t *origin)
{
    for (size_t i = 0; previous && i < previous->conf->origins.count; i++)
        if (same_text(previous->conf->origins.items[i].name, origin->name))
            return bulkhead_retain(previous->items[i].bulkhead);
    return bulkhead_create();
}

origins_t *origins_create(const conf_t *conf, origins_t *previous, conf_error_t *error)
{
    origins_t *origins = memory_zeroed(sizeof *origins + conf->origins.count * sizeof *origins->items);
    origins->references = 1;
    origins->conf = conf;
    origins->generation = previous ? previous->generation + 1 : 1;
    size_t total = 0;
    for (size_t i = 0; i < conf->origins.count; i++)
        total += conf->origins.items[i].servers.count;
    origins->servers = memory_zeroed(total * sizeof *origins->servers);
    for (size_t i = 0; i < conf->origins.count; i++) {
        const conf_origin_t *origin = &conf->origins.items[i];
        origins->items[i] = (origin_state_t){&origins->servers[origins->server_count], origin->servers.count,
                                             obtain_bulkhead(previous, origin)};
        for (size_t j = 0; j < origin->servers.count; j++) {
            if (!add_server(origins, origin, &origin->servers.items[j], previous, error)) {
                origins_release(origins);
                return NULL;
            }
        }
    }
    return origins;
}

void origins_put_in_force(origins_t *origins)
{
    const conf_t *conf = origins->conf;
    for (size_t i = 0; !origins->is_in_force && i < conf->origins.count; i++)
        bulkhead_configure(origins->items[i].bulkhead, conf, &conf->origins.items[i], origins->generation);
    origins->is_in_force = true;
}

origins_t *origins_retain(origins_t *origins)
{
    origins->references++;
    return origins;
}

void origins_release(origins_t *origins)
{
    if (!origins || --origins->references)
        return;
    for (size_t i = 0; i < origins->server_count; i++) {
        server_t *server = &origins->servers[i];
        SSL_SESSION_free(server->session);
        SSL_CTX_free(server->tls);
        pthread_mutex_destroy(&server->lock);
    }
    for (size_t i = 0; i < origins->conf->origins.count; i++)
        bulkhead_release(origins->items[i].bulkhead);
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

origin_load_report_t origins_report_load(const origins_t *origins, size_t index)
{
    const bulkhead_t *bulkhead = origins->items[index].bulkhead;
    return (origin_load_report_t){.origin = origins->conf->origins.items[index].name,
                                  .max_requests = quota_limit(&bulkhead->places),
                                  .in_flight = bulkhead->places.used,
                                  .queued = bulkhead->queued,
                                  .waiting = bulkhead->waiters.used,
                                  .streams = bulkhead->streams.used,
                                  .refused_busy = bulkhead->refused_busy,
                                  .refused_down = bulkhead->refused_down};
}
