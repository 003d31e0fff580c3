/* Purges that wait their turn, in rising order of serial and in bounded memory. A queue that has outgrown its limit
 * becomes one purge of everything, so no purge is ever lost. A zeroed queue is empty. Not thread-safe. */
#pragma once

#include "proxy/base/buffer.h"
#include "store/purge/record.h"

enum { PURGE_QUEUE_LIMIT = 4 * 1024 * 1024 };

typedef struct {
    buffer_t items; /* for `purge_item_take` */
    uint64_t count;
    uint64_t duties; /* of all the items together */
} purge_queue_t;

void purge_queue_push(purge_queue_t *queue, const purge_item_t *item);
/* Pushes each of a run of items. */
void purge_queue_push_all(purge_queue_t *queue, slice_t items);
/* Into an empty queue. */
void purge_queue_copy(purge_queue_t *copy, const purge_queue_t *queue);
/* Removes the items up to and including that serial. */
void purge_queue_drop(purge_queue_t *queue, uint64_t serial);
void purge_queue_free(purge_queue_t *queue);
