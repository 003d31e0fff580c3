#include "proxy/snapshot/snapshotter.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include <uv.h>

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/purge/journal/recovery.h"

enum {
    /* The store remembers about one purged name for each KiB of its memory. If a restart replays more, every saved
     * entry counts as purged. So the journal counts as long at half that many. */
    MEMORY_PER_JOURNAL_NAME = 2048,
    MIN_LONG_JOURNAL = 512,
    MAX_LONG_JOURNAL = 512 * 1024,
    /* A long journal brings the next save forward, but no sooner than this many times the last save's duration. */
    REST_FACTOR = 2,
};

#define HOLD_POLL (20 * MILLISECOND)
#define SCHEDULE_POLL (250 * MILLISECOND)

struct snapshotter {
    snapshot_files_t files;
    journal_t journal;
    store_t *store;
    const cluster_t *cluster;
    pthread_t thread;
    bool is_running, is_journal_paused;
    atomic_bool is_stopping;

    /* The thread's own, until it has ended. */
    snapshot_t unloaded; /* with a descriptor of its own, which is -1 once the load is over */
    nanos_t last_save;
    int last_failure;
    bool is_outdated; /* another process has written the file, so the next save is due at once */

    pthread_mutex_t lock; /* over `conf` and the description */
    conf_t *conf;
    uv_cond_t stop;
    snapshotter_description_t description;
};

snapshotter_t *snapshotter_lock(const char *path, int inherited_lock, conf_error_t *error)
{
    snapshotter_t *snapshotter = memory_alloc(sizeof *snapshotter);
    *snapshotter = (snapshotter_t){
        .journal = {.files = &snapshotter->files, .lock = PTHREAD_MUTEX_INITIALIZER, .snapshot.file = -1},
        .unloaded.file = -1,
        .lock = PTHREAD_MUTEX_INITIALIZER};
    uv_cond_init(&snapshotter->stop);
    if (files_open(&snapshotter->files, path, inherited_lock, error))
        return snapshotter;
    int failure = errno;
    snapshotter_close(snapshotter);
    errno = failure;
    return NULL;
}

const store_secret_t *snapshotter_open(snapshotter_t *snapshotter)
{
    recovery_open(&snapshotter->journal, &snapshotter->files);
    return snapshotter->journal.snapshot.file >= 0 ? &snapshotter->journal.snapshot.secret : NULL;
}

void snapshotter_take_over(snapshotter_t *snapshotter, store_t *store, purger_t *purger)
{
    snapshotter->store = store;
    snapshotter->journal.purger = purger;
    snapshotter->is_outdated = true;
    /* A file that the predecessor did not use lacks its purges. */
    if (!snapshotter->files.is_lock_inherited)
        files_destroy_snapshot(&snapshotter->files, -1);
    recovery_continue(&snapshotter->journal, &snapshotter->files);
}

bool snapshotter_recover(snapshotter_t *snapshotter, store_t *store, purger_t *purger)
{
    journal_t *journal = &snapshotter->journal;
    store_thread_t *thread = store_attach(store);
    if (!thread) {
        log_error("cannot replay the snapshot's purges: out of memory");
        abort();
    }
    snapshotter->store = store;
    journal->purger = purger;
    recovery_replay(journal, thread);
    store_detach(thread);
    snapshotter->unloaded = journal->snapshot;
    snapshotter->unloaded.file = fcntl(journal->snapshot.file, F_DUPFD_CLOEXEC, 0);
    return snapshotter->unloaded.file >= 0 && snapshotter->unloaded.entries > 0;
}

void snapshotter_skip_load(snapshotter_t *snapshotter)
{
    close(snapshotter->unloaded.file);
    snapshotter->unloaded.file = -1;
    snapshotter->is_outdated = true;
}

journal_t *snapshotter_journal(snapshotter_t *snapshotter)
{
    return &snapshotter->journal;
}

static void set_state(snapshotter_t *snapshotter, snapshotter_state_t state)
{
    pthread_mutex_lock(&snapshotter->lock);
    snapshotter->description.state = state;
    pthread_mutex_unlock(&snapshotter->lock);
}

/* Returns false if it is to stop. */
static bool pause_for(snapshotter_t *snapshotter, nanos_t duration)
{
    nanos_t wait = clock_wait_until(clock_now() + duration) * MILLISECOND;
    pthread_mutex_lock(&snapshotter->lock);
    if (!snapshotter->is_stopping)
        uv_cond_timedwait(&snapshotter->stop, &snapshotter->lock, (uint64_t)wait);
    pthread_mutex_unlock(&snapshotter->lock);
    return !snapshotter->is_stopping;
}

void snapshotter_configure(snapshotter_t *snapshotter, conf_t *conf)
{
    pthread_mutex_lock(&snapshotter->lock);
    conf_t *old = snapshotter->conf;
    snapshotter->conf = conf_retain(conf);
    pthread_mutex_unlock(&snapshotter->lock);
    conf_release(old);
}

static conf_t *retain_conf(snapshotter_t *snapshotter)
{
    pthread_mutex_lock(&snapshotter->lock);
    conf_t *conf = conf_retain(snapshotter->conf);
    pthread_mutex_unlock(&snapshotter->lock);
    return conf;
}

static conf_cache_t cache_conf(snapshotter_t *snapshotter)
{
    conf_t *conf = retain_conf(snapshotter);
    conf_cache_t cache = conf->cache;
    conf_release(conf);
    return cache;
}

static bool journal_is_long(snapshotter_t *snapshotter)
{
    uint64_t names = cache_conf(snapshotter).memory / MEMORY_PER_JOURNAL_NAME;
    return snapshotter->journal.length > MIN(MAX(names, MIN_LONG_JOURNAL), MAX_LONG_JOURNAL);
}

static void save(snapshotter_t *snapshotter, const atomic_bool *cancelled, bool has_entries)
{
    transfer_report_t report;
    set_state(snapshotter, SNAPSHOTTER_SAVING);
    conf_t *conf = retain_conf(snapshotter);
    int failure =
        transfer_save(snapshotter->store, has_entries ? conf : NULL, &snapshotter->journal, cancelled, &report);
    conf_release(conf);
    if (failure == ECANCELED)
        return;
    if (failure && failure != snapshotter->last_failure)
        log_error("cannot save the snapshot %s: %s", snapshotter->files.path, strerror(failure));
    snapshotter->last_failure = failure;
    snapshotter->is_outdated &= !has_entries;
    snapshotter->last_save = clock_now();
    pthread_mutex_lock(&snapshotter->lock);
    snapshotter->description.state = SNAPSHOTTER_IDLE;
    snapshotter->description.failed_saves += failure != 0;
    snapshotter->description.saves += failure == 0;
    if (!failure)
        snapshotter->description.saved = report;
    pthread_mutex_unlock(&snapshotter->lock);
}

static bool is_save_due(snapshotter_t *snapshotter)
{
    nanos_t since = clock_now() - snapshotter->last_save;
    bool has_rested = since >= REST_FACTOR * snapshotter_describe(snapshotter).saved.duration;
    return snapshotter->is_outdated || since >= cache_conf(snapshotter).snapshot_interval ||
           (journal_is_long(snapshotter) && has_rested && !snapshotter->last_failure);
}

static bool must_wait_for_fleet(const snapshotter_t *snapshotter)
{
    return snapshotter->cluster && snapshotter->unloaded.entries > 0 && !cluster_has_caught_up(snapshotter->cluster);
}

/* Nothing is saved meanwhile, since that would destroy the entries that are waiting. Returns whether to load them. */
static bool await_fleet(snapshotter_t *snapshotter)
{
    if (must_wait_for_fleet(snapshotter) && !cluster_describe(snapshotter->cluster).is_connected)
        log_warn("the snapshot %s is not loaded until Redis has told what the fleet has purged meanwhile",
                 snapshotter->files.path);
    while (must_wait_for_fleet(snapshotter) && pause_for(snapshotter, HOLD_POLL)) {
        if (journal_is_long(snapshotter) && !cluster_describe(snapshotter->cluster).is_connected) {
            log_warn("giving up the snapshot %s: too much has been purged while waiting for Redis",
                     snapshotter->files.path);
            return false;
        }
    }
    return !snapshotter->is_stopping;
}

static void load(snapshotter_t *snapshotter)
{
    if (await_fleet(snapshotter)) {
        set_state(snapshotter, SNAPSHOTTER_LOADING);
        conf_t *conf = retain_conf(snapshotter);
        transfer_report_t report = transfer_load(snapshotter->store, conf, &snapshotter->unloaded,
                                                 snapshotter->files.path, &snapshotter->is_stopping);
        conf_release(conf);
        pthread_mutex_lock(&snapshotter->lock);
        snapshotter->description.loaded = report;
        pthread_mutex_unlock(&snapshotter->lock);
    }
    if (snapshotter->is_stopping && snapshotter->unloaded.entries > 0)
        return;
    close(snapshotter->unloaded.file);
    snapshotter->unloaded.file = -1;
}

static void *run(void *argument)
{
    snapshotter_t *snapshotter = argument;
    pthread_setname_np(pthread_self(), "crema-snapshot");
    if (snapshotter->unloaded.file >= 0)
        load(snapshotter);
    set_state(snapshotter, SNAPSHOTTER_IDLE);
    while (pause_for(snapshotter, SCHEDULE_POLL))
        if (is_save_due(snapshotter))
            save(snapshotter, &snapshotter->is_stopping, true);
    return NULL;
}

static int start_thread(snapshotter_t *snapshotter)
{
    snapshotter->is_stopping = false;
    int failure = pthread_create(&snapshotter->thread, NULL, run, snapshotter);
    snapshotter->is_running = failure == 0;
    return failure;
}

int snapshotter_start(snapshotter_t *snapshotter, const cluster_t *cluster)
{
    snapshotter->cluster = cluster;
    snapshotter->last_save = clock_now();
    snapshotter->description.state = snapshotter->unloaded.file < 0     ? SNAPSHOTTER_IDLE
                                     : must_wait_for_fleet(snapshotter) ? SNAPSHOTTER_WAITING
                                                                        : SNAPSHOTTER_LOADING;
    /* Purges that are queued for Redis survive a restart only in the journal, so a snapshot must exist. */
    if (cluster && snapshotter->journal.snapshot.file < 0)
        save(snapshotter, NULL, false);
    int failure = journal_start(&snapshotter->journal);
    return failure ? failure : start_thread(snapshotter);
}

snapshot_files_t *snapshotter_files(snapshotter_t *snapshotter)
{
    return &snapshotter->files;
}

void snapshotter_stop_saving(snapshotter_t *snapshotter)
{
    if (!snapshotter->is_running)
        return;
    pthread_mutex_lock(&snapshotter->lock);
    snapshotter->is_stopping = true;
    uv_cond_signal(&snapshotter->stop);
    pthread_mutex_unlock(&snapshotter->lock);
    pthread_join(snapshotter->thread, NULL);
    snapshotter->is_running = false;
}

void snapshotter_pause_journal(snapshotter_t *snapshotter)
{
    journal_pause(&snapshotter->journal);
    snapshotter->is_journal_paused = true;
}

int snapshotter_resume(snapshotter_t *snapshotter)
{
    if (snapshotter->is_journal_paused) {
        recovery_continue(&snapshotter->journal, &snapshotter->files);
        journal_unpause(&snapshotter->journal);
        snapshotter->is_journal_paused = false;
        snapshotter->is_outdated = true;
    }
    return snapshotter->is_running ? 0 : start_thread(snapshotter);
}

void snapshotter_retire(snapshotter_t *snapshotter)
{
    files_unlock(&snapshotter->files);
    journal_unpause(&snapshotter->journal);
}

static void finish(snapshotter_t *snapshotter)
{
    snapshotter_stop_saving(snapshotter);
    if (snapshotter->unloaded.file >= 0) {
        log_info("keeping the snapshot %s as it is, since it had not all been loaded", snapshotter->files.path);
        return;
    }
    save(snapshotter, NULL, true);
    if (!snapshotter->last_failure)
        files_end_run(&snapshotter->files, snapshotter->journal.snapshot.id);
}

void snapshotter_close(snapshotter_t *snapshotter)
{
    if (!snapshotter)
        return;
    if (snapshotter->is_running)
        finish(snapshotter);
    if (snapshotter->unloaded.file >= 0)
        close(snapshotter->unloaded.file);
    journal_stop(&snapshotter->journal);
    files_close(&snapshotter->files);
    conf_release(snapshotter->conf);
    uv_cond_destroy(&snapshotter->stop);
    free(snapshotter);
}

snapshotter_description_t snapshotter_describe(snapshotter_t *snapshotter)
{
    pthread_mutex_lock(&snapshotter->lock);
    snapshotter_description_t description = snapshotter->description;
    pthread_mutex_unlock(&snapshotter->lock);
    description.journal_length = snapshotter->journal.length;
    return description;
}

const char *snapshotter_state_name(snapshotter_state_t state)
{
    static const char *const names[] = {[SNAPSHOTTER_WAITING] = "waiting",
                                        [SNAPSHOTTER_LOADING] = "loading",
                                        [SNAPSHOTTER_IDLE] = "idle",
                                        [SNAPSHOTTER_SAVING] = "saving"};
    return names[state];
}
