#include "proxy/server/control.h"

#include <signal.h>

#include <uv.h>

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/report/access_log.h"

enum { TICK_MILLISECONDS = 250, BUSY_TICK_MILLISECONDS = 1, DRAIN_TICK_MILLISECONDS = 5 };
/* How long a request that was sent just before a drain began may take to arrive: a long round trip. */
enum { CLOSING_MILLISECONDS = 300 };

static const int handled_signals[] = {SIGHUP, SIGUSR1, SIGTERM, SIGINT};

typedef struct {
    server_t *server;
    store_thread_t *store;
    uv_loop_t loop;
    uv_signal_t signals[COUNT_OF(handled_signals)];
    uv_timer_t tick, closing;
    nanos_t drain_deadline;

    uv_work_t reload;
    bool is_reloading, reloads_again;
    uv_work_t resolution;
    settings_t *resolving;
} control_t;

static void mask_signals(int how)
{
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
        sigaddset(&set, handled_signals[i]);
    pthread_sigmask(how, &set, NULL);
}

void control_hold_signals(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a file at its size limit is a failed write, like a full disk */
    mask_signals(SIG_BLOCK);
}

static void start_reload(control_t *control);

static void reload(uv_work_t *work)
{
    conf_error_t error;
    server_reload(container_of(work, control_t, reload)->server, &error);
}

static void on_reloaded(uv_work_t *work, int status)
{
    (void)status;
    control_t *control = container_of(work, control_t, reload);
    control->is_reloading = false;
    if (control->reloads_again)
        start_reload(control);
}

/* The file may have changed since a running reload read it, so a signal that comes meanwhile brings another. */
static void start_reload(control_t *control)
{
    control->reloads_again = control->is_reloading;
    if (!control->is_reloading)
        control->is_reloading = uv_queue_work(&control->loop, &control->reload, reload, on_reloaded) == 0;
}

static void resolve(uv_work_t *work)
{
    origins_resolve(container_of(work, control_t, resolution)->resolving->origins, clock_now());
}

static void on_resolved(uv_work_t *work, int status)
{
    (void)status;
    settings_release(&container_of(work, control_t, resolution)->resolving);
}

static void resolve_if_due(control_t *control, nanos_t now)
{
    if (control->resolving)
        return;
    control->resolving = settings_current(&control->server->shared.current);
    if (!origins_need_resolving(control->resolving->origins, now) ||
        uv_queue_work(&control->loop, &control->resolution, resolve, on_resolved) != 0)
        settings_release(&control->resolving);
}

static void stop(control_t *control)
{
    /* Closing a signal's handle restores its default action, which would end the process before it has cleaned up. */
    for (size_t i = 0; i < COUNT_OF(control->signals); i++) {
        uv_close((uv_handle_t *)&control->signals[i], NULL);
        signal(handled_signals[i], SIG_IGN);
    }
    uv_close((uv_handle_t *)&control->tick, NULL);
    uv_close((uv_handle_t *)&control->closing, NULL);
}

static void on_tick(uv_timer_t *timer)
{
    control_t *control = container_of(timer, control_t, tick);
    server_t *server = control->server;
    nanos_t now = clock_now();
    if (server->stats.is_draining && (server->workers_running == 0 || now >= control->drain_deadline)) {
        if (server->workers_running)
            log_warn("closing %zu connections that have not finished", atomic_load(&server->connections.open));
        stop(control);
        return;
    }
    bool is_busy = store_tick(control->store, now);
    resolve_if_due(control, now);
    uint64_t pause = server->stats.is_draining ? DRAIN_TICK_MILLISECONDS : TICK_MILLISECONDS;
    uv_timer_start(timer, on_tick, is_busy ? BUSY_TICK_MILLISECONDS : pause, 0);
}

static void on_closing_over(uv_timer_t *timer)
{
    server_drain(container_of(timer, control_t, closing)->server, WORKER_DRAINING);
}

static void start_drain(control_t *control, const conf_t *conf)
{
    control->drain_deadline = clock_now();
    if (!control->server->stats.is_draining) {
        control->drain_deadline += conf->timeouts.drain;
        server_drain(control->server, WORKER_CLOSING);
        uv_timer_start(&control->closing, on_closing_over, CLOSING_MILLISECONDS, 0);
        log_info("draining");
    }
    uv_timer_start(&control->tick, on_tick, BUSY_TICK_MILLISECONDS, 0);
}

/* Under the reload's lock, or this might reopen a path that a reload has just replaced. */
static void reopen_access_log(server_t *server)
{
    conf_error_t error;
    pthread_mutex_lock(&server->reload_lock);
    if (!access_log_open(server->shared.access_log, server->shared.current.settings->conf, &error))
        log_error("%s", error.message);
    pthread_mutex_unlock(&server->reload_lock);
}

static void on_signal(uv_signal_t *handle, int number)
{
    control_t *control = handle->data;
    if (number == SIGHUP) {
        start_reload(control);
    } else if (number == SIGUSR1) {
        reopen_access_log(control->server);
    } else {
        settings_t *settings = settings_current(&control->server->shared.current);
        start_drain(control, settings->conf);
        settings_release(&settings);
    }
}

void control_run(server_t *server)
{
    control_t control = {.server = server, .store = store_attach(server->store)};
    if (!control.store || uv_loop_init(&control.loop) != 0) {
        log_error("cannot start the control loop: out of memory or descriptors");
        abort();
    }
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
        uv_signal_init(&control.loop, &control.signals[i]);
        control.signals[i].data = &control;
        uv_signal_start(&control.signals[i], on_signal, handled_signals[i]);
    }
    mask_signals(SIG_UNBLOCK);
    uv_timer_init(&control.loop, &control.tick);
    uv_timer_init(&control.loop, &control.closing);
    uv_timer_start(&control.tick, on_tick, TICK_MILLISECONDS, 0);
    uv_run(&control.loop, UV_RUN_DEFAULT);
    uv_loop_close(&control.loop);
    store_detach(control.store);
}
