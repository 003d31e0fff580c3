#include "proxy/flow/purger.h"

#include "proxy/base/memory.h"

struct purger {
    _Atomic uint64_t count;
};

purger_t *purger_create(void)
{
    return memory_zeroed(sizeof(purger_t));
}

void purger_destroy(purger_t *purger)
{
    free(purger);
}

purge_serial_t purger_apply(purger_t *purger, store_thread_t *store, const purge_t *purge, nanos_t now)
{
    purger->count++;
    store_purge(store, purge, now);
    return 0;
}

purge_progress_t purger_check(purger_t *purger, purge_wait_t *wait)
{
    (void)purger;
    return (purge_progress_t){.is_settled = wait->serial == 0};
}

void purger_abandon(purger_t *purger, purge_wait_t *wait)
{
    (void)purger;
    list_remove(&wait->link);
}
