#include "proxy/server/server.h"

#include <errno.h>
#include <sys/resource.h>

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/cache/request.h"
#include "proxy/server/cache_sizes.h"

/* Clients may not have every descriptor: origins, the admin listener and files need some too. */
static size_t descriptors_for_clients(const conf_t *conf)
{
    enum { PER_WORKER = 2, PER_ACCEPTOR = 2, FIXED = 32 };
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return SIZE_MAX;
    size_t reserved =
        FIXED + conf->threads * (PER_WORKER + PER_ACCEPTOR * conf->listen.count) + limit.rlim_cur / ORIGINS_DESCRIPTOR_SHARE;
    return limit.rlim_cur - MIN(reserved, limit.rlim_cur * 3 / 4);
}

static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

static void apply_limits(server_t *server, const conf_t *conf)
{
    static const log_level_t levels[] = {[CONF_LEVEL_DEBUG] = LOG_LEVEL_DEBUG,
                                         [CONF_LEVEL_INFO] = LOG_LEVEL_INFO,
                                         [CONF_LEVEL_WARN] = LOG_LEVEL_WARN,
                                         [CONF_LEVEL_ERROR] = LOG_LEVEL_ERROR};
    log_set_level(levels[conf->log.level]);
    server->shared.uploads.limit = conf->limits.request_buffers;
    server->connections.limit = MIN(conf->limits.connections, descriptors_for_clients(conf));
}

static bool bind_listener(listener_t *listener, const conf_t *conf, const conf_address_t *address, size_t sockets,
                          const char *setting, conf_error_t *error)
{
    int failure = listener_bind(listener, address, sockets);
    if (failure == EADDRINUSE)
        conf_error_at(
            error, conf->file, address->mark,
            "cannot listen on %s: the address is already in use; stop what uses it, or choose another with %s",
            address->text, setting);
    else if (failure == EACCES)
        conf_error_at(error, conf->file, address->mark,
                      "cannot listen on %s: %s; give crema CAP_NET_BIND_SERVICE, or choose a port from 1024 up with %s",
                      address->text, strerror(failure), setting);
    else if (failure)
        conf_error_at(error, conf->file, address->mark, "cannot listen on %s: %s; choose another address with %s",
                      address->text, strerror(failure), setting);
    return !failure;
}

/* The flag overrides the file, and drops every listener but the first. */
static const char *listen_setting(const server_t *server, const conf_t *conf)
{
    if (server->flags.listen)
        return "--listen";
    return conf->listen.count > 1 ? "`listen`" : "--listen or `listen`";
}

static bool bind_listeners(server_t *server, const conf_t *conf, conf_error_t *error)
{
    server->listeners = memory_zeroed(conf->listen.count * sizeof *server->listeners);
    server->listener_count = conf->listen.count;
    for (size_t i = 0; i < conf->listen.count; i++) {
        const conf_listener_t *listen = &conf->listen.items[i];
        server->listeners[i] = (listener_t){.secure = listen->tls.count > 0,
                                            .proxy_protocol = listen->proxy_protocol,
                                            .index = i,
                                            .count = &server->connections};
        const char *setting = listen_setting(server, conf);
        if (!bind_listener(&server->listeners[i], conf, &listen->address, conf->threads, setting, error))
            return false;
    }
    const char *setting = server->flags.admin ? "--admin" : "--admin or `admin.address`";
    return bind_listener(&server->admin_listener, conf, &conf->admin.address, 1, setting, error);
}

static bool create_cache(server_t *server, conf_t *conf, conf_error_t *error)
{
    const conf_cache_t *cache = &conf->cache;
    store_options_t options = cache_store_options(cache);
    if (cache->snapshot) {
        server->snapshotter = snapshotter_open(cache->snapshot, error);
        if (!server->snapshotter)
            return false;
        snapshotter_configure(server->snapshotter, conf);
        options.secret = snapshotter_secret(server->snapshotter);
        options.will_restore = options.secret != NULL;
    }
    server->store = store_create(&options);
    if (!server->store) {
        conf_error_at(error, NULL, (conf_mark_t){0}, "cannot create the cache: out of memory");
        return false;
    }
    store_limit_variants(server->store, cache->max_variants);
    cache_init(&server->shared.cache, server->store);
    return true;
}

server_t *server_create(const conf_flags_t *flags, conf_t *conf, conf_error_t *error)
{
    server_t *server = memory_alloc(sizeof *server);
    *server = (server_t){.shared = {.current.lock = PTHREAD_MUTEX_INITIALIZER,
                                    .purger = purger_create(conf->cache.snapshot, conf->cluster.redis.host),
                                    .access_log = access_log_create()},
                         .flags = *flags,
                         .reload_lock = PTHREAD_MUTEX_INITIALIZER,
                         .stats.started_at = clock_now()};
    shared_t *shared = &server->shared;
    raise_descriptor_limit();
    apply_limits(server, conf);
    shared->current.settings = settings_create(conf, NULL, error);
    if (shared->current.settings && bind_listeners(server, conf, error) &&
        access_log_open(shared->access_log, conf, error) && create_cache(server, conf, error))
        return server;
    server_destroy(server);
    return NULL;
}

static void on_worker_start(server_worker_t *worker)
{
    server_t *server = worker->context;
    for (size_t i = 0; i < server->listener_count; i++)
        listener_accept_on(&server->listeners[i], (size_t)(worker - server->workers), &worker->front);
}

static void handle_public(server_worker_t *worker, const leased_settings_t *settings, exchange_t *exchange)
{
    cache_handle(&worker->cache, settings->origins, exchange);
}

static void on_worker_stop(server_worker_t *worker)
{
    server_t *server = worker->context;
    server->workers_running--;
}

static bool reload(void *server, conf_error_t *error)
{
    return server_reload(server, error);
}

static void on_service_start(server_worker_t *service)
{
    server_t *server = service->context;
    server->admin = (admin_t){.cache = &service->cache,
                              .stats = server->worker_stats,
                              .worker_count = server->worker_count,
                              .server = &server->stats,
                              .connections = &server->connections,
                              .access_log = server->shared.access_log,
                              .snapshotter = server->snapshotter,
                              .cluster = server->cluster,
                              .expiries = &service->newest->settings->expiries,
                              .reload = reload,
                              .context = server};
    listener_accept_on(&server->admin_listener, 0, &service->front);
}

static void handle_admin(server_worker_t *service, const leased_settings_t *leased, exchange_t *exchange)
{
    const server_t *server = service->context;
    admin_handle(&server->admin, leased->settings->origins, leased->settings->routes, exchange);
}

static void stop_monitor(server_worker_t *service)
{
    server_t *server = service->context;
    if (server->monitor)
        origin_monitor_stop(server->monitor);
    server->monitor = NULL;
}

static void on_service_settings(server_worker_t *service)
{
    server_t *server = service->context;
    server->admin.expiries = &service->newest->settings->expiries;
    stop_monitor(service);
    server->monitor = origin_monitor_start(service->newest->settings->origins, service->worker.loop);
}

/* Returns 0 or an errno. */
static int start_workers(server_t *server, size_t count)
{
    static const worker_role_t public = {"crema-worker", on_worker_start, handle_public, NULL, on_worker_stop};
    static const worker_role_t service = {"crema-service", on_service_start, handle_admin, on_service_settings,
                                          stop_monitor};
    server->workers = memory_zeroed(count * sizeof *server->workers);
    server->worker_stats = memory_zeroed(count * sizeof(stats_t *));
    server->workers_running = server->worker_count = count;
    for (size_t i = 0; i < count; i++) {
        server->worker_stats[i] = &server->workers[i].reporter.stats;
        int failure = server_worker_start(&server->workers[i], &public, server, &server->shared, i);
        if (failure)
            return failure;
    }
    return server_worker_start(&server->service, &service, server, &server->shared, 0);
}

static void log_warnings(const conf_t *conf)
{
    for (size_t i = 0; i < conf->warnings->count; i++)
        log_warn("%s", conf->warnings->messages[i]);
}

/* Scripts wait for these lines, so they are written at every log level. */
static void announce(const char *what, const listener_t *listener)
{
    char address[ADDRESS_TEXT_SIZE];
    address_format(&listener->address.any, address);
    log_notice("%s on %s://%s", what, listener->secure ? "https" : "http", address);
}

static bool start_snapshot_and_cluster(server_t *server, conf_error_t *error)
{
    conf_t *conf = server->shared.current.settings->conf;
    purger_t *purger = server->shared.purger;
    bool has_entries = server->snapshotter && snapshotter_recover(server->snapshotter, server->store, purger);
    int failure = 0;
    if (conf->cluster.redis.host && !(server->cluster = cluster_start(conf, server->store, purger, has_entries)))
        failure = errno;
    else if (server->snapshotter)
        failure = snapshotter_start(server->snapshotter, server->cluster);
    if (failure)
        conf_error_at(error, NULL, (conf_mark_t){0}, "cannot start a thread: %s", strerror(failure));
    return !failure;
}

bool server_start(server_t *server, conf_error_t *error)
{
    log_warnings(server->shared.current.settings->conf);
    if (!start_snapshot_and_cluster(server, error))
        return false;
    size_t count = server->shared.current.settings->conf->threads;
    int failure = start_workers(server, count);
    if (failure) {
        conf_error_at(error, NULL, (conf_mark_t){0}, "cannot start %zu threads: %s; lower `threads`", count,
                      strerror(failure));
        return false;
    }
    for (size_t i = 0; i < server->listener_count; i++)
        announce("listening", &server->listeners[i]);
    announce("admin", &server->admin_listener);
    return true;
}

static void advance_workers(server_t *server, worker_state_t state)
{
    for (size_t i = 0; i < server->worker_count; i++)
        worker_advance(&server->workers[i].worker, state);
}

void server_drain(server_t *server, worker_state_t state)
{
    server->stats.is_draining = true;
    advance_workers(server, state);
}

void server_destroy(server_t *server)
{
    if (!server)
        return;
    advance_workers(server, WORKER_STOPPING);
    worker_advance(&server->service.worker, WORKER_STOPPING);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_join(&server->workers[i].worker);
    worker_join(&server->service.worker);

    shared_t *shared = &server->shared;
    cluster_stop(server->cluster);
    snapshotter_close(server->snapshotter);
    cluster_destroy(server->cluster);
    purger_destroy(shared->purger);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_free(&server->workers[i].worker);
    worker_free(&server->service.worker);
    for (size_t i = 0; i < server->listener_count; i++)
        listener_free(&server->listeners[i]);
    listener_free(&server->admin_listener);
    settings_replace(&shared->current, NULL);
    access_log_destroy(shared->access_log);
    cache_free(&shared->cache);
    store_destroy(server->store);
    free(server->worker_stats);
    free(server->workers);
    free(server->listeners);
    free(server);
}

static settings_t *load_again(server_t *server, conf_error_t *error)
{
    const settings_t *running = server->shared.current.settings;
    conf_t *conf = conf_load(&server->flags, error);
    if (!conf)
        return NULL;
    const char *key = conf_restart_key(running->conf, conf);
    if (key) {
        conf_error_at(error, conf->file, (conf_mark_t){0},
                      "a change to `%s` needs a restart; restart crema, or change it back and reload", key);
        conf_release(conf);
        return NULL;
    }
    conf->threads = running->conf->threads; /* `auto` may come to another number by now */
    settings_t *settings = settings_create(conf, running, error);
    if (settings && !access_log_open(server->shared.access_log, conf, error))
        settings_release(&settings);
    return settings;
}

static void put_in_force(server_t *server, settings_t *settings)
{
    apply_limits(server, settings->conf);
    log_warnings(settings->conf);
    store_resize(server->store, settings->conf->cache.memory);
    store_limit_variants(server->store, settings->conf->cache.max_variants);
    if (server->snapshotter)
        snapshotter_configure(server->snapshotter, settings->conf);
    settings_replace(&server->shared.current, settings);
    advance_workers(server, WORKER_SERVING);
    worker_advance(&server->service.worker, WORKER_SERVING);
}

bool server_reload(server_t *server, conf_error_t *error)
{
    pthread_mutex_lock(&server->reload_lock);
    settings_t *settings = load_again(server, error);
    bool is_loaded = settings != NULL;
    if (is_loaded) {
        put_in_force(server, settings);
        server->stats.reloads++;
        log_info("configuration reloaded");
    } else {
        server->stats.failed_reloads++;
        log_error("not reloaded, and the old configuration serves on: %s", error->message);
    }
    pthread_mutex_unlock(&server->reload_lock);
    return is_loaded;
}
