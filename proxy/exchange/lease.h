/* One worker's hold on one configuration. An exchange keeps the lease that it began under, so a reload changes nothing
 * beneath it. Exchanges count their references here, and not in the configuration, so that a request needs no atomic
 * operation. server/ makes the leases, and keeps with each what has been built from its configuration. */
#pragma once

#include "conf/conf.h"
#include "proxy/net/loop.h"

typedef struct {
    const conf_t *conf;
    loop_t *loop;
    size_t users;
    task_t on_unused; /* deferred when the last user has gone */
} lease_t;

static inline lease_t *lease_retain(lease_t *lease)
{
    lease->users++;
    return lease;
}

/* Takes a pointer to NULL too. */
static inline void lease_release(lease_t **reference)
{
    lease_t *lease = *reference;
    *reference = NULL;
    if (lease && --lease->users == 0)
        loop_defer(lease->loop, &lease->on_unused);
}
