/* How one process hands over to the next. SIGUSR2 makes a process start its successor. A process that is stopping also
 * hands over, all but its ports, to a crema that is started with the same snapshot or disk tier.
 * docs/formats.md has the frames.
 *
 *    predecessor (predecessor.c)                               successor (successor.c)
 *
 *    SERVING    starts the program                             STARTING   reads its configuration
 *       |                                  <--- HELLO ----        |
 *       |       stops saving               ---- OFFER --->        |       sockets, lock and mailbox come with it;
 *       v                                  <-- PREPARED --        v       binds the ports that are new
 *    SENDING    still serves, journals     ---- CACHE --->     LOADING    fills its store, and touches neither the
 *       |       and acknowledges; keeps                           |       sockets nor the snapshot
 *       v       a copy of each purge       <--- LOADED ---        v
 *    PAUSED     still serves; journal      ---- LEGACY -->     TAKING     applies those purges, opens the journal,
 *       |       and fleet rest, and so                            |       joins the fleet, starts its workers
 *       v       purges wait                <--- READY ----        v
 *    RETIRED    stops accepting, and       --- RETIRED -->     SERVING    accepts; what came meanwhile is in the
 *               drains; has no journal     <--- PURGES -->                sockets' queues
 *
 * Until READY any failure leads back to SERVING: the predecessor kills the successor, which has accepted nothing, and
 * opens the journal again. The lock is one open file that both hold, so it is never free. Exactly one process writes
 * the journal and speaks to the fleet, and from LEGACY on neither acknowledges a purge that the other lacks (relay.h).
 * The disk tier is frozen at PAUSED, and the successor writes to it only after RETIRED. The predecessor reads on.
 */
#pragma once

#include "conf/error.h"
#include "proxy/server/channel.h"
#include "proxy/server/relay.h"

typedef struct server server_t;

/* The predecessor's side. */

/* Set the first group, and zero the rest. */
typedef struct {
    server_t *server;
    int caller; /* a connection from a crema that is starting, or -1 to start one */
    atomic_bool cancelled;

    pid_t child, successor; /* the same, unless the program is a script that forks */
    channel_t channel;
    relay_link_t *link;
    bool is_paused;
} handover_t;

/* Takes as long as the cache takes to send. Returns whether the server has retired, and logs either. */
bool handover_run(handover_t *handover);

/* The successor's side, in the order in which the server calls it. */

typedef struct {
    channel_t channel; /* whose `fd` is -1 if there is no predecessor */
    int lock, disk_lock;
    bool is_disk_in_step;
    mailbox_t mailbox;
    char *snapshot_path; /* the predecessor's, or NULL */
    uint64_t predecessor;
    snapshot_t cache;
    relay_link_t *link;
} takeover_t;

/* `channel` may be -1. */
void takeover_init(takeover_t *takeover, int channel);
static inline bool takeover_is_under_way(const takeover_t *takeover)
{
    return takeover->channel.fd >= 0;
}
/* Gets the offer. */
bool takeover_begin(server_t *server, conf_error_t *error);
/* Locks `cache.snapshot`. If a process that is stopping has it, this begins to take over from that. */
bool takeover_lock_snapshot(server_t *server, const conf_t *conf, conf_error_t *error);
/* The same for `cache.disk`, except that a server can do without it. */
bool takeover_lock_disk(server_t *server, conf_error_t *error);
/* Asks for the cache, and returns the secret that the store must be created with, or NULL. */
const store_secret_t *takeover_ask_for_cache(takeover_t *takeover, conf_error_t *error);
/* Loads the cache, and takes on the predecessor's purges and its journal. */
bool takeover_load(server_t *server, const conf_t *conf, conf_error_t *error);
/* Once nothing is left that can fail: waits until the predecessor has stopped accepting. */
bool takeover_finish(server_t *server, conf_error_t *error);
/* `error` says why the server has not started, or is NULL. Call it after `server_destroy` then: a predecessor that
 * hears of a failure writes to the snapshot again. */
void takeover_end(takeover_t *takeover, const conf_error_t *error);
