#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include <uv.h>

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/purge/journal/recovery.h"
#include "proxy/server/server.h"
#include "store/base/varint.h"

/* The predecessor may first have to finish loading or saving its snapshot. */
#define PATIENCE (300 * SECOND)

/* A crema that was told to stop just before this one started may need a moment to open its socket. */
enum { LOCK_ATTEMPTS = 50, LOCK_PAUSE_MILLISECONDS = 10 };

void takeover_init(takeover_t *takeover, int channel)
{
    *takeover = (takeover_t){.lock = -1, .disk_lock = -1, .mailbox = {-1, -1}};
    channel_open(&takeover->channel, channel, PATIENCE);
}

static bool fail(takeover_t *takeover, conf_error_t *error)
{
    channel_fail(&takeover->channel, EPROTO);
    channel_explain(&takeover->channel, "the crema to take over from", error->message, sizeof error->message);
    return false;
}

/* A role that a later release has added is left to be closed. */
static bool keep_descriptor(server_t *server)
{
    takeover_t *takeover = server->takeover;
    channel_t *channel = &takeover->channel;
    uint64_t role, flags;
    if (channel->descriptor < 0)
        return channel_fail(channel, EMFILE);
    if (!varint_take(&channel->content, &role) || !varint_take(&channel->content, &flags))
        return false;
    if (role == DESCRIPTOR_LISTENER)
        ports_inherit(&server->ports, channel->descriptor, flags);
    else if (role == DESCRIPTOR_LOCK)
        takeover->lock = channel->descriptor;
    else if (role == DESCRIPTOR_DISK_LOCK)
        takeover->disk_lock = channel->descriptor;
    else if (role == DESCRIPTOR_MAILBOX_READ)
        takeover->mailbox.read = channel->descriptor;
    else if (role == DESCRIPTOR_MAILBOX_WRITE)
        takeover->mailbox.write = channel->descriptor;
    else
        return true;
    takeover->is_disk_in_step |= role == DESCRIPTOR_DISK_LOCK && flags & DISK_LOCK_IN_STEP;
    channel->descriptor = -1;
    return true;
}

/* The path is the first process's, in case a script there has started this one from another. */
static bool read_offer(server_t *server, slice_t content)
{
    takeover_t *takeover = server->takeover;
    uint64_t version;
    slice_t program, snapshot;
    if (!varint_take(&content, &version) || version != HANDOVER_VERSION ||
        !varint_take(&content, &takeover->predecessor) || !varint_take_slice(&content, &program) ||
        !varint_take_slice(&content, &snapshot))
        return false;
    if (program.size > 0)
        snprintf(server->program->path, sizeof server->program->path, "%.*s", SLICE_ARGS(program));
    takeover->snapshot_path = snapshot.size > 0 ? strndup(snapshot.data, snapshot.size) : NULL;
    return takeover->mailbox.read >= 0 && takeover->mailbox.write >= 0;
}

bool takeover_begin(server_t *server, conf_error_t *error)
{
    channel_t *channel = &server->takeover->channel;
    buffer_t hello = {0};
    frame_put_number(&hello, HANDOVER_VERSION);
    frame_put_number(&hello, HANDOVER_VERSION);
    frame_put_number(&hello, (uint64_t)getpid());
    channel_send(channel, FRAME_HELLO, &hello, -1);
    while (channel_receive(channel) && channel->kind == FRAME_DESCRIPTOR && keep_descriptor(server))
        continue;
    return (!channel->failure && channel->kind == FRAME_OFFER && read_offer(server, channel->content)) ||
           fail(server->takeover, error);
}

/* For a lock that another process has: begins to take over from that, if it is stopping and waits at `path`, or else
 * pauses before the next attempt. */
static bool meet_predecessor(server_t *server, const char *path, conf_error_t *error)
{
    takeover_t *takeover = server->takeover;
    takeover->channel.fd = files_find_predecessor(path);
    if (takeover_is_under_way(takeover) && takeover_begin(server, error))
        return true;
    /* One that has drained already finishes its files, and then closes without a word. */
    if (takeover_is_under_way(takeover) && takeover->channel.failure != EPIPE)
        return false;
    takeover_end(takeover, NULL);
    uv_sleep(LOCK_PAUSE_MILLISECONDS);
    return true;
}

bool takeover_lock_snapshot(server_t *server, const conf_t *conf, conf_error_t *error)
{
    takeover_t *takeover = server->takeover;
    for (int attempt = 1;; attempt++) {
        server->snapshotter = snapshotter_lock(conf->cache.snapshot, takeover->lock, error);
        if (server->snapshotter || errno != EWOULDBLOCK || takeover_is_under_way(takeover) || attempt > LOCK_ATTEMPTS)
            return server->snapshotter != NULL;
        if (!meet_predecessor(server, conf->cache.snapshot, error))
            return false;
    }
}

bool takeover_lock_disk(server_t *server, conf_error_t *error)
{
    takeover_t *takeover = server->takeover;
    int failure;
    for (int attempt = 1; (failure = server_disk_lock(&server->disk, takeover->disk_lock)) == EWOULDBLOCK &&
                          !takeover_is_under_way(takeover) && attempt <= LOCK_ATTEMPTS;
         attempt++)
        if (!meet_predecessor(server, server->disk.files.path, error))
            return false;
    if (failure)
        server_disk_do_without(&server->disk, failure);
    return true;
}

const store_secret_t *takeover_ask_for_cache(takeover_t *takeover, conf_error_t *error)
{
    channel_t *channel = &takeover->channel;
    if (channel_send(channel, FRAME_PREPARED, NULL, -1) &&
        snapshot_open_pipe(&takeover->cache, &channel->pipe) == SNAPSHOT_OK)
        return &takeover->cache.secret;
    fail(takeover, error);
    return NULL;
}

static bool load_cache(server_t *server, const conf_t *conf)
{
    takeover_t *takeover = server->takeover;
    channel_t *channel = &takeover->channel;
    snapshot_status_t status;
    transfer_report_t report = transfer_receive(server->store, conf, &takeover->cache, &status);
    while (channel->kind == FRAME_CACHE && channel_receive(channel))
        continue; /* what a smaller cache has no room for */
    if (channel->failure || channel->kind != FRAME_CACHE_END)
        return false;
    if (status != SNAPSHOT_OK)
        log_warn("the cache of process %" PRIu64 " %s, so not all of it is taken over", takeover->predecessor,
                 recovery_fault(status));
    log_info("received the cache of process %" PRIu64 ": " TRANSFER_FORMAT "; left out %" PRIu64, takeover->predecessor,
             TRANSFER_ARGS(report), takeover->cache.entries - MIN(report.entries, takeover->cache.entries));
    return channel_send(channel, FRAME_LOADED, NULL, -1);
}

static bool read_legacy(slice_t content, purge_legacy_t *legacy)
{
    return varint_take(&content, &legacy->position.milliseconds) && varint_take(&content, &legacy->position.sequence) &&
           varint_take_slice(&content, &legacy->unsent) && varint_take_slice(&content, &legacy->recent);
}

/* A snapshot that this process does not go on with would bring back what it purges. */
static void take_journal(server_t *server)
{
    const takeover_t *takeover = server->takeover;
    snapshotter_t *snapshotter = server->snapshotter;
    if (takeover->snapshot_path && !(snapshotter && snapshotter_files(snapshotter)->is_lock_inherited) &&
        files_destroy_abandoned(takeover->snapshot_path, takeover->lock))
        log_info("removed the snapshot %s, which is no longer used", takeover->snapshot_path);
    if (snapshotter)
        snapshotter_take_over(snapshotter, server->store, server->shared.purger);
}

/* Returns 0 or an errno. */
static int take_purges(server_t *server, const conf_t *conf, const purge_legacy_t *legacy)
{
    takeover_t *takeover = server->takeover;
    store_thread_t *store = store_attach(server->store);
    if (!store)
        return ENOMEM;
    take_journal(server);
    server_disk_open(server);
    purger_inherit(server->shared.purger, store, legacy, clock_now());
    store_detach(store);
    server->relay = relay_start(server->shared.purger, server->store, &conf->cache, &takeover->mailbox);
    takeover->mailbox = (mailbox_t){-1, -1};
    if (!server->relay)
        return errno;
    takeover->link = relay_add_predecessor(server->relay);
    return 0;
}

bool takeover_load(server_t *server, const conf_t *conf, conf_error_t *error)
{
    channel_t *channel = &server->takeover->channel;
    purge_legacy_t legacy;
    if (!load_cache(server, conf) || !channel_expect(channel, FRAME_LEGACY) || !read_legacy(channel->content, &legacy))
        return fail(server->takeover, error);
    int failure = take_purges(server, conf, &legacy);
    if (failure)
        channel_fail(channel, failure);
    return !failure || fail(server->takeover, error);
}

/* A predecessor that has died by now has left nothing undone. */
bool takeover_finish(server_t *server, conf_error_t *error)
{
    takeover_t *takeover = server->takeover;
    channel_t *channel = &takeover->channel;
    if (channel_send(channel, FRAME_READY, NULL, -1))
        channel_expect(channel, FRAME_RETIRED);
    if (channel->failure && channel->failure != EPIPE)
        return fail(takeover, error);
    server_disk_take_charge(server);
    relay_connect(takeover->link, channel_detach(channel));
    takeover_end(takeover, NULL);
    return true;
}

void takeover_end(takeover_t *takeover, const conf_error_t *error)
{
    if (error && takeover_is_under_way(takeover))
        channel_send_failure(&takeover->channel, error->message);
    const int descriptors[] = {takeover->lock, takeover->disk_lock, takeover->mailbox.read, takeover->mailbox.write};
    for (size_t i = 0; i < COUNT_OF(descriptors); i++)
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    channel_close(&takeover->channel);
    free(takeover->snapshot_path);
    takeover_init(takeover, -1);
}
