#include "proxy/net/worker.h"

#include <errno.h>

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/cache/fetch.h"
#include "proxy/cache/request.h"
#include "proxy/front/client.h"
#include "proxy/report/access_log.h"

static void on_lease_unused(task_t *task)
{
    lease_t *lease = container_of(task, lease_t, retire);
    lease->worker->lease_count--;
    origin_client_destroy(lease->origins);
    settings_release(&lease->settings);
    free(lease);
}

lease_t *lease_retain(lease_t *lease)
{
    lease->users++;
    return lease;
}

void lease_release(lease_t **reference)
{
    lease_t *lease = *reference;
    *reference = NULL;
    if (lease && --lease->users == 0)
        loop_defer(lease->worker->loop, &lease->retire);
}

static void take_newest_settings(worker_t *worker)
{
    if (worker->lease &&
        worker->lease->settings == atomic_load_explicit(&worker->shared->settings, memory_order_acquire))
        return;
    lease_t *lease = memory_alloc(sizeof *lease);
    *lease = (lease_t){
        .worker = worker, .settings = shared_settings(worker->shared), .users = 1, .retire.run = on_lease_unused};
    lease->origins = origin_client_create(lease->settings->origins, worker->loop);
    lease_release(&worker->lease);
    worker->lease = lease;
    worker->lease_count++;
    if (worker->on_settings)
        worker->on_settings(worker);
}

lease_t *worker_lease(worker_t *worker)
{
    take_newest_settings(worker);
    return lease_retain(worker->lease);
}

static void on_attention(task_t *task)
{
    worker_t *worker = container_of(task, worker_t, attend);
    worker_stage_t stage = worker->wanted_stage;
    if (!worker->lease)
        return;
    take_newest_settings(worker);
    if (stage == worker->stage)
        return;
    worker->stage = stage;
    listeners_close(worker);
    (stage == WORKER_STOPPING ? clients_close : clients_drain)(worker);
}

static void take_turn(worker_t *worker)
{
    loop_turn(worker->loop);
    if (worker->in_store) {
        flow_retain_borrowed(worker);
        store_leave(worker->store);
        worker->in_store = false;
    }
    if (worker->log_lines.size)
        access_log_submit(worker->shared->access_log, &worker->log_lines);
}

static void *run(void *argument)
{
    worker_t *worker = argument;
    worker->store = store_attach(worker->shared->store);
    if (!worker->store) {
        log_error("out of memory");
        abort();
    }
    take_newest_settings(worker);
    if (worker->on_start)
        worker->on_start(worker);

    /* A fetch that feeds another worker's clients is seen through, even if its own client has gone. */
    while (worker->stage == WORKER_SERVING || !list_is_empty(&worker->clients) || worker->fetch_count) {
        take_turn(worker);
        if (worker->stage != WORKER_SERVING)
            fetches_abandon(worker, worker->stage == WORKER_STOPPING);
    }

    if (worker->on_stop)
        worker->on_stop(worker);
    lease_release(&worker->lease);
    while (worker->lease_count)
        take_turn(worker);
    exchanges_free_spares(worker);
    store_detach(worker->store);
    return NULL;
}

int worker_start(worker_t *worker, const char *name)
{
    list_init(&worker->acceptors);
    list_init(&worker->clients);
    list_init(&worker->fetches);
    list_init(&worker->borrowers);
    list_init(&worker->spare_exchanges);
    worker->attend.run = on_attention;
    worker->loop = loop_create();
    if (!worker->loop)
        return errno;
    int error = pthread_create(&worker->thread, NULL, run, worker);
    if (error) {
        loop_destroy(worker->loop);
        worker->loop = NULL;
        return error;
    }
    pthread_setname_np(worker->thread, name);
    return 0;
}

void worker_advance(worker_t *worker, worker_stage_t stage)
{
    worker_stage_t wanted = worker->wanted_stage;
    while (wanted < stage && !atomic_compare_exchange_weak(&worker->wanted_stage, &wanted, stage))
        continue;
    if (worker->loop)
        loop_post(worker->loop, &worker->attend);
}

void worker_join(worker_t *worker)
{
    if (worker->loop)
        pthread_join(worker->thread, NULL);
}

void worker_free(worker_t *worker)
{
    if (worker->loop)
        loop_destroy(worker->loop);
}

slice_t worker_date(worker_t *worker)
{
    int64_t second = clock_wall() / SECOND;
    if (second != worker->date_second) {
        worker->date_second = second;
        date_put(worker->date, second);
    }
    return (slice_t){worker->date, DATE_SIZE};
}
