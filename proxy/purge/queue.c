#include "proxy/purge/queue.h"

void purge_queue_push(purge_queue_t *queue, const purge_item_t *item)
{
    purge_item_t everything = {item->serial, queue->duties | item->duties, PURGE_RECORD_EVERYTHING};
    if (queue->items.size > PURGE_QUEUE_LIMIT) {
        purge_queue_free(queue);
        item = &everything;
    }
    char *start = buffer_reserve(&queue->items, purge_item_room(item));
    queue->items.size += (size_t)(purge_item_put(start, item) - start);
    queue->count++;
    queue->duties |= item->duties;
}

void purge_queue_push_all(purge_queue_t *queue, slice_t items)
{
    for (purge_item_t item; purge_item_take(&items, &item);)
        purge_queue_push(queue, &item);
}

void purge_queue_copy(purge_queue_t *copy, const purge_queue_t *queue)
{
    *copy = (purge_queue_t){.count = queue->count, .duties = queue->duties};
    if (queue->count > 0)
        buffer_append(&copy->items, buffer_slice(&queue->items));
}

void purge_queue_drop(purge_queue_t *queue, uint64_t serial)
{
    slice_t rest = buffer_slice(&queue->items);
    size_t kept = rest.size;
    for (purge_item_t item; purge_item_take(&rest, &item) && item.serial <= serial; queue->count--)
        kept = rest.size;
    buffer_consume(&queue->items, queue->items.size - kept);
}

void purge_queue_free(purge_queue_t *queue)
{
    buffer_free(&queue->items);
    *queue = (purge_queue_t){0};
}
