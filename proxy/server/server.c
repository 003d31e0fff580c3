#include "proxy/server/server.h"

#include <errno.h>
#include <stdio.h>
#include <sys/resource.h>

#include "proxy/admin/admin.h"
#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/cache/fetch.h"
#include "proxy/cache/request.h"
#include "proxy/report/access_log.h"

/* Clients may not have every descriptor: origins, the admin listener and files need some too. */
static size_t descriptors_for_clients(const conf_t *conf)
{
    enum { PER_WORKER = 2, PER_ACCEPTOR = 2, FIXED = 32, SHARE_FOR_ORIGINS = 8 };
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return SIZE_MAX;
    size_t reserved =
        FIXED + conf->threads * (PER_WORKER + PER_ACCEPTOR * conf->listen.count) + limit.rlim_cur / SHARE_FOR_ORIGINS;
    return limit.rlim_cur - MIN(reserved, limit.rlim_cur * 3 / 4);
}

static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

static void apply_limits(shared_t *shared, const conf_t *conf)
{
    static const log_level_t levels[] = {[CONF_LEVEL_DEBUG] = LOG_LEVEL_DEBUG,
                                         [CONF_LEVEL_INFO] = LOG_LEVEL_INFO,
                                         [CONF_LEVEL_WARN] = LOG_LEVEL_WARN,
                                         [CONF_LEVEL_ERROR] = LOG_LEVEL_ERROR};
    log_set_level(levels[conf->log.level]);
    shared->uploads.limit = conf->limits.request_buffers;
    shared->connections.limit = MIN(conf->limits.connections, descriptors_for_clients(conf));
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
    else if (failure)
        conf_error_at(error, conf->file, address->mark, "cannot listen on %s: %s; choose another address with %s",
                      address->text, strerror(failure), setting);
    return !failure;
}

static bool bind_listeners(server_t *server, const conf_t *conf, conf_error_t *error)
{
    server->listeners = memory_zeroed(conf->listen.count * sizeof *server->listeners);
    server->listener_count = conf->listen.count;
    for (size_t i = 0; i < conf->listen.count; i++) {
        const conf_listener_t *listen = &conf->listen.items[i];
        server->listeners[i] = (listener_t){.handle = flow_handle,
                                            .secure = listen->tls.count > 0,
                                            .proxy_protocol = listen->proxy_protocol,
                                            .index = i,
                                            .count = &server->shared.connections};
        if (!bind_listener(&server->listeners[i], conf, &listen->address, conf->threads, "--listen or `listen`", error))
            return false;
    }
    server->admin_listener = (listener_t){.handle = admin_handle, .context = server};
    return bind_listener(&server->admin_listener, conf, &conf->admin.address, 1, "--admin or `admin.address`", error);
}

static bool create_store(server_t *server, const conf_t *conf, conf_error_t *error)
{
    shared_t *shared = &server->shared;
    const conf_cache_t *cache = &conf->cache;
    store_options_t options = {.memory = cache->memory, .policy.doorkeeper = cache->doorkeeper};
    policy_kind_from_name(cache->policy, strlen(cache->policy), &options.policy.kind);
    policy_goal_from_name(cache->optimize, strlen(cache->optimize), &options.policy.optimize);
    if (cache->snapshot) {
        server->snapshotter = snapshotter_open(cache->snapshot, error);
        if (!server->snapshotter)
            return false;
        options.secret = snapshotter_secret(server->snapshotter);
        options.will_restore = options.secret != NULL;
    }
    shared->store = store_create(&options);
    if (!shared->store)
        conf_error_at(error, NULL, (conf_mark_t){0}, "cannot create the cache: out of memory");
    return shared->store != NULL;
}

server_t *server_create(const conf_flags_t *flags, conf_t *conf, conf_error_t *error)
{
    server_t *server = memory_alloc(sizeof *server);
    *server = (server_t){.shared = {.fetches = fetch_table_create(),
                                    .purger = purger_create(conf->cache.snapshot, conf->cluster.redis.host),
                                    .access_log = access_log_create(),
                                    .settings_lock = PTHREAD_MUTEX_INITIALIZER},
                         .flags = *flags,
                         .started_at = clock_now(),
                         .reload_lock = PTHREAD_MUTEX_INITIALIZER};
    shared_t *shared = &server->shared;
    snprintf(shared->pseudonym, sizeof shared->pseudonym, "crema-%08x", arc4random());
    raise_descriptor_limit();
    apply_limits(shared, conf);
    shared->settings = settings_create(conf, NULL, error);
    if (shared->settings && bind_listeners(server, conf, error) && access_log_open(shared->access_log, conf, error) &&
        create_store(server, conf, error))
        return server;
    server_destroy(server);
    return NULL;
}

static void on_worker_start(worker_t *worker)
{
    server_t *server = worker->context;
    for (size_t i = 0; i < server->listener_count; i++)
        listener_accept_on(&server->listeners[i], worker->index, worker);
}

static void on_worker_stop(worker_t *worker)
{
    server_t *server = worker->context;
    server->workers_running--;
}

static void on_service_start(worker_t *service)
{
    server_t *server = service->context;
    listener_accept_on(&server->admin_listener, 0, service);
}

static void stop_monitor(worker_t *service)
{
    server_t *server = service->context;
    if (server->monitor)
        origin_monitor_stop(server->monitor);
    server->monitor = NULL;
}

static void restart_monitor(worker_t *service)
{
    server_t *server = service->context;
    stop_monitor(service);
    server->monitor = origin_monitor_start(service->lease->settings->origins, service->loop);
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
    shared_t *shared = &server->shared;
    bool has_entries = server->snapshotter && snapshotter_recover(server->snapshotter, shared);
    int failure = 0;
    if (shared->settings->conf->cluster.redis.host && !(server->cluster = cluster_start(shared, has_entries)))
        failure = errno;
    else if (server->snapshotter)
        failure = snapshotter_start(server->snapshotter, server->cluster);
    if (failure)
        conf_error_at(error, NULL, (conf_mark_t){0}, "cannot start a thread: %s", strerror(failure));
    return !failure;
}

bool server_start(server_t *server, conf_error_t *error)
{
    if (!start_snapshot_and_cluster(server, error))
        return false;
    size_t count = server->shared.settings->conf->threads;
    server->workers = memory_zeroed(count * sizeof *server->workers);
    server->workers_running = server->worker_count = count;
    int failure = 0;
    for (size_t i = 0; i < count && !failure; i++) {
        server->workers[i] = (worker_t){.shared = &server->shared,
                                        .index = i,
                                        .on_start = on_worker_start,
                                        .on_stop = on_worker_stop,
                                        .context = server};
        failure = worker_start(&server->workers[i], "crema-worker");
    }
    server->service = (worker_t){.shared = &server->shared,
                                 .on_start = on_service_start,
                                 .on_settings = restart_monitor,
                                 .on_stop = stop_monitor,
                                 .context = server};
    if (failure || (failure = worker_start(&server->service, "crema-service")) != 0) {
        conf_error_at(error, NULL, (conf_mark_t){0}, "cannot start %zu threads: %s; lower `threads`", count,
                      strerror(failure));
        return false;
    }
    for (size_t i = 0; i < server->listener_count; i++)
        announce("listening", &server->listeners[i]);
    announce("admin", &server->admin_listener);
    return true;
}

static void advance_workers(server_t *server, worker_stage_t stage)
{
    for (size_t i = 0; i < server->worker_count; i++)
        worker_advance(&server->workers[i], stage);
}

void server_drain(server_t *server, worker_stage_t stage)
{
    server->is_draining = true;
    advance_workers(server, stage);
}

void server_destroy(server_t *server)
{
    if (!server)
        return;
    advance_workers(server, WORKER_STOPPING);
    worker_advance(&server->service, WORKER_STOPPING);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_join(&server->workers[i]);
    worker_join(&server->service);

    shared_t *shared = &server->shared;
    cluster_stop(server->cluster);
    snapshotter_close(server->snapshotter);
    cluster_destroy(server->cluster);
    purger_destroy(shared->purger);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_free(&server->workers[i]);
    worker_free(&server->service);
    for (size_t i = 0; i < server->listener_count; i++)
        listener_free(&server->listeners[i]);
    listener_free(&server->admin_listener);
    settings_t *settings = shared->settings;
    settings_release(&settings);
    access_log_destroy(shared->access_log);
    fetch_table_destroy(shared->fetches);
    store_destroy(shared->store);
    free(server->workers);
    free(server->listeners);
    free(server);
}

static settings_t *load_again(server_t *server, conf_error_t *error)
{
    const settings_t *running = server->shared.settings;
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
    shared_t *shared = &server->shared;
    apply_limits(shared, settings->conf);
    store_resize(shared->store, settings->conf->cache.memory);
    pthread_mutex_lock(&shared->settings_lock);
    settings_t *old = atomic_exchange(&shared->settings, settings);
    pthread_mutex_unlock(&shared->settings_lock);
    settings_release(&old);
    advance_workers(server, WORKER_SERVING);
    worker_advance(&server->service, WORKER_SERVING);
}

bool server_reload(server_t *server, conf_error_t *error)
{
    pthread_mutex_lock(&server->reload_lock);
    settings_t *settings = load_again(server, error);
    bool is_loaded = settings != NULL;
    if (is_loaded) {
        put_in_force(server, settings);
        server->reloads++;
        log_info("configuration reloaded");
    } else {
        server->failed_reloads++;
        log_error("not reloaded, and the old configuration serves on: %s", error->message);
    }
    pthread_mutex_unlock(&server->reload_lock);
    return is_loaded;
}
