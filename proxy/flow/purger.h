/* The one way in which purges and invalidations are carried out. A purge takes effect in this cache at once. Whoever
 * acknowledges it first waits until it is settled, so that nothing can undo what was acknowledged. */
#pragma once

#include "proxy/net/loop.h"
#include "store/store.h"

typedef struct purger purger_t;

/* Names a purge that is not settled yet. */
typedef uint64_t purge_serial_t;

typedef struct {
    loop_t *loop;
    task_t *on_settled;
    purge_serial_t serial;
    list_t link;
} purge_wait_t;

typedef struct {
    bool is_settled;
} purge_progress_t;

purger_t *purger_create(void);
void purger_destroy(purger_t *purger);

/* Never blocks. Returns 0 if the purge is settled already. */
purge_serial_t purger_apply(purger_t *purger, store_thread_t *store, const purge_t *purge, nanos_t now);
/* If the purge is not settled, `on_settled` is posted when it is worth asking again. */
purge_progress_t purger_check(purger_t *purger, purge_wait_t *wait);
/* After this, `on_settled` is not posted. Cheap for a wait that has never been checked. */
void purger_abandon(purger_t *purger, purge_wait_t *wait);
