/* Requests as they end, for the listeners of GET /requests.
 *
 *     a worker's turn            under the listener's lock         the listener's thread
 *     filter, format, batch  --> append to its queue, or drop  --> swap the queue for the one that has been sent
 *
 * Each worker has its own copy of the list of listeners, which it renews when the feed's version has changed. With no
 * listener, a request costs the reading of that version. A listener whose queue is full loses every line until it takes
 * the queue, which then ends in a line that says how many were lost. */
#pragma once

#include <pthread.h>

#include "proxy/report/request_filter.h"

enum { FEED_MAX_LISTENERS = 16, FEED_QUEUE_SIZE = 256 * 1024 };

typedef struct feed_listener feed_listener_t;

/* Initialise the lock, and zero the rest. */
typedef struct {
    atomic_uint version;
    pthread_mutex_t lock; /* guards the list */
    feed_listener_t *listeners[FEED_MAX_LISTENERS];
    size_t count;
} feed_t;

/* One worker's. Set `feed`, and zero the rest. */
typedef struct {
    feed_t *feed;
    unsigned version;
    size_t count;
    struct feed_batch {
        feed_listener_t *listener;
        buffer_t lines; /* of this turn */
        uint64_t dropped;
    } batches[FEED_MAX_LISTENERS];
} feed_writer_t;

/* For a listener's thread. */

/* Copies the filter, and posts `on_lines` whenever there are lines to take. NULL if there are too many listeners. */
feed_listener_t *feed_join(feed_t *feed, const request_filter_t *filter, loop_t *loop, task_t *on_lines);
/* Whole lines, or none. They last until the next call. */
slice_t feed_take(feed_listener_t *listener);
/* The task is not posted after this. */
void feed_leave(feed_t *feed, feed_listener_t *listener);

/* For a worker. */

static inline bool feed_may_have_listeners(const feed_writer_t *writer)
{
    return writer->count > 0 || writer->version != atomic_load_explicit(&writer->feed->version, memory_order_relaxed);
}

/* `whole` says that the response was sent to its end. */
void feed_write(feed_writer_t *writer, exchange_t *exchange, bool whole, nanos_t now);
/* Hands the turn's lines over. */
void feed_flush(feed_writer_t *writer);
/* Hands them over, and lets go of the listeners. */
void feed_writer_end(feed_writer_t *writer);
