#include "proxy/report/feed.h"

#include <inttypes.h>
#include <stdio.h>

#include "proxy/base/memory.h"
#include "proxy/base/text.h"

#define DROPPED_LINE "{\"dropped\":%" PRIu64 "}\n"

enum {
    BATCH_SIZE = 16 * 1024, /* a worker hands over this much without waiting for the end of its turn */
    DROPPED_LINE_SIZE = sizeof DROPPED_LINE + TEXT_NUMBER_SIZE,
};

_Static_assert(BATCH_SIZE + ACCESS_LINE_REDACTED_SIZE <= FEED_QUEUE_SIZE, "an empty queue must take any batch");

typedef struct feed_batch batch_t;

struct feed_listener {
    atomic_size_t references; /* its own thread's, and those of the workers that have it in their lists */
    request_filter_t filter;
    void *filter_texts;
    atomic_bool is_full; /* spares the workers the making of lines that would be dropped */

    pthread_mutex_t lock; /* guards the rest */
    loop_t *loop;
    task_t *on_lines; /* NULL once it has left */
    char *queue, *taken;
    size_t queue_size;
    uint64_t dropped;
};

static void release(feed_listener_t *listener)
{
    if (--listener->references > 0)
        return;
    pthread_mutex_destroy(&listener->lock);
    free(listener->filter_texts);
    free(listener);
}

static feed_listener_t *create_listener(const request_filter_t *filter, loop_t *loop, task_t *on_lines)
{
    feed_listener_t *listener = memory_alloc(sizeof *listener);
    *listener = (feed_listener_t){.references = 1,
                                  .filter = *filter,
                                  .lock = PTHREAD_MUTEX_INITIALIZER,
                                  .loop = loop,
                                  .on_lines = on_lines,
                                  .queue = memory_alloc(FEED_QUEUE_SIZE + DROPPED_LINE_SIZE),
                                  .taken = memory_alloc(FEED_QUEUE_SIZE + DROPPED_LINE_SIZE)};
    listener->filter_texts = request_filter_own_texts(&listener->filter);
    return listener;
}

feed_listener_t *feed_join(feed_t *feed, const request_filter_t *filter, loop_t *loop, task_t *on_lines)
{
    feed_listener_t *listener = NULL;
    pthread_mutex_lock(&feed->lock);
    if (feed->count < FEED_MAX_LISTENERS) {
        listener = feed->listeners[feed->count++] = create_listener(filter, loop, on_lines);
        feed->version++;
    }
    pthread_mutex_unlock(&feed->lock);
    return listener;
}

slice_t feed_take(feed_listener_t *listener)
{
    pthread_mutex_lock(&listener->lock);
    char *lines = listener->queue;
    size_t size = listener->queue_size;
    uint64_t dropped = listener->dropped;
    listener->queue = listener->taken;
    listener->taken = lines;
    listener->queue_size = listener->dropped = 0;
    listener->is_full = false;
    pthread_mutex_unlock(&listener->lock);
    if (dropped > 0)
        size += (size_t)snprintf(lines + size, DROPPED_LINE_SIZE, DROPPED_LINE, dropped);
    return (slice_t){lines, size};
}

void feed_leave(feed_t *feed, feed_listener_t *listener)
{
    pthread_mutex_lock(&feed->lock);
    size_t index = 0;
    while (feed->listeners[index] != listener)
        index++;
    feed->listeners[index] = feed->listeners[--feed->count];
    feed->version++;
    pthread_mutex_unlock(&feed->lock);

    pthread_mutex_lock(&listener->lock);
    listener->on_lines = NULL;
    pthread_mutex_unlock(&listener->lock);
    free(listener->queue);
    free(listener->taken);
    release(listener);
}

static uint64_t count_lines(slice_t lines)
{
    uint64_t count = 0;
    for (; lines.size; count++)
        slice_split(&lines, '\n');
    return count;
}

/* The caller holds the lock. */
static void enqueue(feed_listener_t *listener, const batch_t *batch)
{
    slice_t lines = buffer_slice(&batch->lines);
    if (listener->queue_size == 0 && listener->dropped == 0)
        loop_post(listener->loop, listener->on_lines);
    if (listener->dropped == 0 && lines.size <= FEED_QUEUE_SIZE - listener->queue_size) {
        slice_put(listener->queue + listener->queue_size, lines);
        listener->queue_size += lines.size;
    } else {
        listener->dropped += count_lines(lines);
    }
    listener->dropped += batch->dropped;
    listener->is_full = listener->dropped > 0;
}

static void hand_over(batch_t *batch)
{
    feed_listener_t *listener = batch->listener;
    if (batch->lines.size == 0 && batch->dropped == 0)
        return;
    pthread_mutex_lock(&listener->lock);
    if (listener->on_lines)
        enqueue(listener, batch);
    pthread_mutex_unlock(&listener->lock);
    buffer_free(&batch->lines);
    batch->dropped = 0;
}

void feed_flush(feed_writer_t *writer)
{
    for (size_t i = 0; i < writer->count; i++)
        hand_over(&writer->batches[i]);
}

void feed_writer_end(feed_writer_t *writer)
{
    feed_flush(writer);
    while (writer->count > 0)
        release(writer->batches[--writer->count].listener);
}

static void renew_listeners(feed_writer_t *writer)
{
    feed_t *feed = writer->feed;
    feed_writer_end(writer);
    pthread_mutex_lock(&feed->lock);
    writer->version = feed->version;
    writer->count = feed->count;
    for (size_t i = 0; i < feed->count; i++) {
        feed->listeners[i]->references++;
        writer->batches[i].listener = feed->listeners[i];
    }
    pthread_mutex_unlock(&feed->lock);
}

void feed_write(feed_writer_t *writer, exchange_t *exchange, bool whole, nanos_t now)
{
    if (writer->version != writer->feed->version)
        renew_listeners(writer);
    buffer_t line = {0};
    for (batch_t *batch = writer->batches; batch < writer->batches + writer->count; batch++) {
        if (!request_filter_passes(&batch->listener->filter, exchange))
            continue;
        if (batch->listener->is_full) {
            batch->dropped++;
            continue;
        }
        if (line.size == 0)
            access_line_append_redacted(&line, exchange, whole, now);
        buffer_append(&batch->lines, buffer_slice(&line));
        if (batch->lines.size >= BATCH_SIZE)
            hand_over(batch);
    }
    buffer_free(&line);
}
