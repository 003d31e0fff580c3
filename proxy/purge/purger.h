/* The one way in which purges and invalidations are carried out, and the model that this folder follows.
 *
 *   PURGE, BAN (dialects.c)     POST /purge (json_order.c)     the response to an unsafe request
 *              '---------------------------+-------------------------------'
 *                                          | order.c turns them into names and patterns
 *                                          v
 *                                       APPLIED  <------------ another node's record (cluster/follower.c),
 *      purger_apply, on the worker: the store hides what       which is written here but not sent again
 *      is covered, and the purge gets a serial
 *                      |                                      |
 *                      | with cache.snapshot                  | with cluster.redis
 *                      v                                      v
 *                  UNWRITTEN                                UNSENT
 *      the journal's thread appends it to          the sender's thread adds it to the stream,
 *      the snapshot and syncs (journal/)           and keeps it while Redis is away (cluster/)
 *                      v                                      v
 *                   WRITTEN                                  SENT
 *                      '-------------------+------------------'
 *                                          v
 *                                       SETTLED    the worker answers the request (handler.c, cache/wait.c)
 *
 * A purge holds on this node from APPLIED on. The answer waits for WRITTEN, so that no restart can undo what has been
 * acknowledged. It waits for SENT only for half a second, and only while Redis is connected; it then says whether the
 * other nodes have the purge. The response to an unsafe request does not wait for SENT at all. The journal also keeps
 * what is UNSENT, so a restart sends it. If the journal cannot be written, the snapshot is removed instead.
 *
 * The purger has no thread: it keeps the two queues, and the journal's and the sender's threads come for them. Any
 * thread may call it, and its one lock is never held across I/O. */
#pragma once

#include "proxy/net/loop.h"
#include "proxy/purge/queue.h"
#include "store/snapshot/snapshot.h"

typedef struct purger purger_t;

/* Names a purge that is not settled yet. */
typedef uint64_t purge_serial_t;

/* Set the first group, and zero the rest. */
typedef struct {
    loop_t *loop;
    task_t *on_settled;
    purge_serial_t serial;
    bool awaits_fleet; /* whether it is unsettled too while it is PROPAGATION_SENDING */

    bool has_waited;
    /* Under the purger's lock: what it was last checked for. */
    struct purge_demand {
        purge_serial_t serial;
        bool awaits_fleet;
    } demand;
    list_t link;
} purge_wait_t;

typedef enum {
    PROPAGATION_NONE, /* there is no fleet */
    PROPAGATION_SENT,
    PROPAGATION_SENDING,
    PROPAGATION_QUEUED, /* until Redis is back */
} propagation_t;

typedef struct {
    bool is_settled;
    bool is_at_risk; /* the snapshot could be neither written nor removed, so a restart could undo the purge */
    propagation_t propagation;
} purge_progress_t;

purger_t *purger_create(bool has_journal, bool has_fleet);
void purger_destroy(purger_t *purger);

/* Never blocks. Returns 0 if the purge is settled already. */
purge_serial_t purger_apply(purger_t *purger, store_thread_t *store, const purge_t *purge, nanos_t now);
/* If the purge is not settled, `on_settled` is posted when it is worth asking again. */
purge_progress_t purger_check(purger_t *purger, purge_wait_t *wait);
/* After this, `on_settled` is not posted. Cheap for a wait that has never been checked. */
void purger_abandon(purger_t *purger, purge_wait_t *wait);

purge_checkpoint_t purger_checkpoint(purger_t *purger);

/* For the snapshot. */

/* Before any purge: goes on from an earlier run's checkpoint, with the items that it had not sent. */
void purger_resume(purger_t *purger, const purge_checkpoint_t *checkpoint, slice_t unsent);
/* Waits until there are purges to write or the checkpoint has changed. Returns false after `purger_close_journal`. */
bool purger_await_unwritten(purger_t *purger);
void purger_close_journal(purger_t *purger);
/* Hands over the purges to write, for the caller to free, and the checkpoint that holds once they are written. */
purge_checkpoint_t purger_take_unwritten(purger_t *purger, purge_queue_t *unwritten);
void purger_mark_written(purger_t *purger, purge_serial_t serial, bool is_at_risk);

/* For the fleet. */

/* Carries out another node's purge, and returns as `purge_record_apply` does. */
bool purger_apply_remote(purger_t *purger, store_thread_t *store, slice_t record, nanos_t now);
/* Every purge up to this one has been carried out. */
void purger_set_position(purger_t *purger, stream_position_t position);
/* Waits until there are purges to send, for at most that much real time. */
void purger_await_unsent(purger_t *purger, nanos_t timeout);
/* Ends that wait, now and from now on. */
void purger_close_fleet(purger_t *purger);
/* Copies the oldest of them, whose only duty is to be sent. */
void purger_copy_unsent(purger_t *purger, purge_queue_t *copy, size_t most);
void purger_mark_sent(purger_t *purger, purge_serial_t serial);
/* While it cannot send, nobody waits for the fleet. */
void purger_set_sending(purger_t *purger, bool can_send);
