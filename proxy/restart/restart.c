#include "proxy/restart/restart.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include <uv.h>

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/restart/recovery.h"

enum {
    /* The store remembers about one purged name for each KiB of its memory, and beyond that takes every saved entry for
     * purged. A journal is long at half of that. */
    MEMORY_PER_JOURNAL_NAME = 2048,
    MIN_LONG_JOURNAL = 512,
    MAX_LONG_JOURNAL = 512 * 1024,
    /* After a save, a long journal brings on the next only after this many times as long. */
    REST_FACTOR = 2,
};

#define HOLD_POLL (20 * MILLISECOND)
#define SCHEDULE_POLL (250 * MILLISECOND)

struct restart {
    files_t files;
    journal_t journal;
    shared_t *shared;
    const cluster_t *cluster;
    pthread_t thread;
    bool is_running;
    atomic_bool is_stopping;

    /* The thread's own, until it has ended. */
    snapshot_t unloaded; /* with a descriptor of its own, which is -1 once the load is over */
    nanos_t last_save;
    int last_failure;

    pthread_mutex_t lock; /* over the description */
    uv_cond_t stop;
    restart_description_t description;
};

restart_t *restart_open(const char *path, conf_error_t *error)
{
    restart_t *restart = memory_alloc(sizeof *restart);
    *restart =
        (restart_t){.journal = {.files = &restart->files, .lock = PTHREAD_MUTEX_INITIALIZER, .snapshot.file = -1},
                    .unloaded.file = -1,
                    .lock = PTHREAD_MUTEX_INITIALIZER};
    uv_cond_init(&restart->stop);
    if (!files_open(&restart->files, path, error)) {
        restart_close(restart);
        return NULL;
    }
    recovery_open(&restart->journal, &restart->files);
    return restart;
}

const store_secret_t *restart_secret(const restart_t *restart)
{
    return restart->journal.snapshot.file >= 0 ? &restart->journal.snapshot.secret : NULL;
}

bool restart_recover(restart_t *restart, shared_t *shared)
{
    journal_t *journal = &restart->journal;
    store_thread_t *store = store_attach(shared->store);
    if (!store) {
        log_error("cannot replay the snapshot's purges: out of memory");
        abort();
    }
    restart->shared = shared;
    journal->purger = shared->purger;
    recovery_replay(journal, store);
    store_detach(store);
    restart->unloaded = journal->snapshot;
    restart->unloaded.file = fcntl(journal->snapshot.file, F_DUPFD_CLOEXEC, 0);
    return restart->unloaded.file >= 0 && restart->unloaded.entries > 0;
}

static void set_state(restart_t *restart, restart_state_t state)
{
    pthread_mutex_lock(&restart->lock);
    restart->description.state = state;
    pthread_mutex_unlock(&restart->lock);
}

/* Returns false if it is to stop. */
static bool pause_for(restart_t *restart, nanos_t duration)
{
    nanos_t wait = clock_wait_until(clock_now() + duration) * MILLISECOND;
    pthread_mutex_lock(&restart->lock);
    if (!restart->is_stopping)
        uv_cond_timedwait(&restart->stop, &restart->lock, (uint64_t)wait);
    pthread_mutex_unlock(&restart->lock);
    return !restart->is_stopping;
}

static conf_cache_t cache_conf(restart_t *restart)
{
    settings_t *settings = shared_settings(restart->shared);
    conf_cache_t cache = settings->conf->cache;
    settings_release(&settings);
    return cache;
}

static bool journal_is_long(restart_t *restart)
{
    uint64_t names = cache_conf(restart).memory / MEMORY_PER_JOURNAL_NAME;
    return restart->journal.length > MIN(MAX(names, MIN_LONG_JOURNAL), MAX_LONG_JOURNAL);
}

static void save(restart_t *restart, const atomic_bool *cancelled)
{
    transfer_report_t report;
    set_state(restart, RESTART_SAVING);
    int failure = transfer_save(restart->shared, &restart->journal, cancelled, &report);
    if (failure == ECANCELED)
        return;
    if (failure && failure != restart->last_failure)
        log_error("cannot save the snapshot %s: %s", restart->files.path, strerror(failure));
    restart->last_failure = failure;
    restart->last_save = clock_now();
    pthread_mutex_lock(&restart->lock);
    restart->description.state = RESTART_IDLE;
    restart->description.failed_saves += failure != 0;
    restart->description.saves += failure == 0;
    if (!failure)
        restart->description.saved = report;
    pthread_mutex_unlock(&restart->lock);
}

static bool is_save_due(restart_t *restart)
{
    nanos_t since = clock_now() - restart->last_save;
    bool has_rested = since >= REST_FACTOR * restart_describe(restart).saved.duration;
    return since >= cache_conf(restart).snapshot_interval ||
           (journal_is_long(restart) && has_rested && !restart->last_failure);
}

static bool must_wait_for_fleet(const restart_t *restart)
{
    return restart->cluster && restart->unloaded.entries > 0 && !cluster_has_caught_up(restart->cluster);
}

/* Nothing is saved meanwhile, since that would destroy the entries that are waiting. Returns whether to load them. */
static bool await_fleet(restart_t *restart)
{
    if (must_wait_for_fleet(restart) && !cluster_describe(restart->cluster).is_connected)
        log_warn("the snapshot %s is not loaded until Redis has told what the fleet has purged meanwhile",
                 restart->files.path);
    while (must_wait_for_fleet(restart) && pause_for(restart, HOLD_POLL)) {
        if (journal_is_long(restart) && !cluster_describe(restart->cluster).is_connected) {
            log_warn("giving up the snapshot %s: too much has been purged while waiting for Redis",
                     restart->files.path);
            return false;
        }
    }
    return !restart->is_stopping;
}

static void load(restart_t *restart)
{
    if (await_fleet(restart)) {
        set_state(restart, RESTART_LOADING);
        transfer_report_t report =
            transfer_load(restart->shared, &restart->unloaded, restart->files.path, &restart->is_stopping);
        pthread_mutex_lock(&restart->lock);
        restart->description.loaded = report;
        pthread_mutex_unlock(&restart->lock);
    }
    if (restart->is_stopping && restart->unloaded.entries > 0)
        return;
    close(restart->unloaded.file);
    restart->unloaded.file = -1;
}

static void *run(void *argument)
{
    restart_t *restart = argument;
    pthread_setname_np(pthread_self(), "crema-snapshot");
    if (restart->unloaded.file >= 0)
        load(restart);
    set_state(restart, RESTART_IDLE);
    while (pause_for(restart, SCHEDULE_POLL))
        if (is_save_due(restart))
            save(restart, &restart->is_stopping);
    return NULL;
}

int restart_start(restart_t *restart, const cluster_t *cluster)
{
    restart->cluster = cluster;
    restart->last_save = clock_now();
    restart->description.state = restart->unloaded.file < 0     ? RESTART_IDLE
                                 : must_wait_for_fleet(restart) ? RESTART_WAITING
                                                                : RESTART_LOADING;
    /* Purges that wait for Redis need a file to wait in. */
    if (cluster && restart->journal.snapshot.file < 0)
        save(restart, NULL);
    int failure = journal_start(&restart->journal);
    if (!failure)
        failure = pthread_create(&restart->thread, NULL, run, restart);
    restart->is_running = failure == 0;
    return failure;
}

static void finish(restart_t *restart)
{
    pthread_mutex_lock(&restart->lock);
    restart->is_stopping = true;
    uv_cond_signal(&restart->stop);
    pthread_mutex_unlock(&restart->lock);
    pthread_join(restart->thread, NULL);
    if (restart->unloaded.file < 0)
        save(restart, NULL);
    else
        log_info("keeping the snapshot %s as it is, since it had not all been loaded", restart->files.path);
}

void restart_close(restart_t *restart)
{
    if (!restart)
        return;
    if (restart->is_running)
        finish(restart);
    if (restart->unloaded.file >= 0)
        close(restart->unloaded.file);
    journal_stop(&restart->journal);
    files_close(&restart->files);
    uv_cond_destroy(&restart->stop);
    free(restart);
}

restart_description_t restart_describe(restart_t *restart)
{
    pthread_mutex_lock(&restart->lock);
    restart_description_t description = restart->description;
    pthread_mutex_unlock(&restart->lock);
    description.journal_length = restart->journal.length;
    return description;
}

const char *restart_state_name(restart_state_t state)
{
    static const char *const names[] = {[RESTART_WAITING] = "waiting",
                                        [RESTART_LOADING] = "loading",
                                        [RESTART_IDLE] = "idle",
                                        [RESTART_SAVING] = "saving"};
    return names[state];
}
