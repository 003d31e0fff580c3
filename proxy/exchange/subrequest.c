#include "proxy/exchange/subrequest.h"

#include "proxy/base/memory.h"
#include "proxy/base/transit.h"

typedef struct {
    exchange_t exchange;
    task_t progress;
} subrequest_t;

static void end_once_answered(task_t *task)
{
    subrequest_t *subrequest = container_of(task, subrequest_t, progress);
    if (!subrequest->exchange.responded)
        return;
    exchange_end(&subrequest->exchange);
    transit_remove(EXCHANGE_BLOCK_SIZE);
    free(subrequest);
}

exchange_t *subrequest_create(const exchange_t *parent)
{
    subrequest_t *subrequest = memory_alloc(EXCHANGE_BLOCK_SIZE);
    transit_add(EXCHANGE_BLOCK_SIZE);
    *subrequest = (subrequest_t){.exchange = {.loop = parent->loop,
                                              .lease = lease_retain(parent->lease),
                                              .on_progress = &subrequest->progress,
                                              .version = parent->version,
                                              .route = parent->route},
                                 .progress.run = end_once_answered};
    exchange_t *exchange = &subrequest->exchange;
    arena_init(&exchange->arena, subrequest + 1, EXCHANGE_BLOCK_SIZE - sizeof *subrequest);
    exchange->request = request_head_copy(&parent->request, &exchange->arena);
    return exchange;
}
