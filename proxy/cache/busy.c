#include "proxy/cache/busy.h"

#include "proxy/base/clock.h"
#include "proxy/base/memory.h"
#include "proxy/cache/head_reader.h"

bool fetched_is_purged(const fetched_t *response, store_thread_t *store, slice_t key)
{
    purge_subject_t subject = {key, &response->tags, &response->packed_head, &stored_head_reader};
    return store_response_purged_since(store, response->ticket, &subject);
}

bool fetched_serves_range_soon(const fetched_t *response, const request_head_t *request)
{
    const response_head_t *head = &response->stored.head;
    if (head->status != 200)
        return true;
    if (rules_range_may_mix_codings(request, head))
        return false;
    return response->revalidated || stored_is_sliced(&response->stored) ||
           (response->length != LENGTH_UNKNOWN &&
            rules_range(request, head, response->length, clock_wall()).first <= EAGER_FILL_SIZE);
}

void busy_init(busy_t *busy, loop_t *loop, task_t *on_readers_moved, bool is_joinable)
{
    *busy = (busy_t){.lock = PTHREAD_MUTEX_INITIALIZER,
                     .is_joinable = is_joinable,
                     .loop = loop,
                     .on_readers_moved = on_readers_moved,
                     .holders = 1};
    list_init(&busy->subscribers);
}

void busy_subscribe(busy_t *busy, subscription_t *subscription, bool leads)
{
    busy->holders++;
    subscription->busy = busy;
    busy->has_had_leader |= leads;
    subscription->leads = leads;
    subscription->offset = subscription->room = 0;
    subscription->dropped = false;
    list_append(&busy->subscribers, &subscription->link);
    if (busy->progress.response)
        loop_defer(subscription->exchange->loop, &subscription->on_progress);
}

bool busy_remove(busy_t *busy, subscription_t *subscription)
{
    pthread_mutex_lock(&busy->lock);
    bool matters = busy->on_readers_moved && list_is_linked(&subscription->link);
    list_remove(&subscription->link);
    if (matters)
        loop_post(busy->loop, busy->on_readers_moved);
    pthread_mutex_unlock(&busy->lock);
    loop_cancel(subscription->exchange->loop, &subscription->on_progress);
    return matters;
}

bool busy_release(busy_t *busy)
{
    if (--busy->holders)
        return false;
    pthread_mutex_destroy(&busy->lock);
    return true;
}

static void wake_subscribers(busy_t *busy)
{
    list_for_each (link, &busy->subscribers) {
        subscription_t *subscription = container_of(link, subscription_t, link);
        loop_post(subscription->exchange->loop, &subscription->on_progress);
    }
}

void busy_publish(busy_t *busy, const fetch_progress_t *progress, bool is_joinable)
{
    pthread_mutex_lock(&busy->lock);
    busy->is_joinable &= is_joinable;
    busy->progress = *progress;
    wake_subscribers(busy);
    pthread_mutex_unlock(&busy->lock);
}

void busy_end_call(busy_t *busy)
{
    pthread_mutex_lock(&busy->lock);
    busy->on_readers_moved = NULL;
    pthread_mutex_unlock(&busy->lock);
}

static readers_t find_readers(busy_t *busy)
{
    readers_t readers = {.slowest = UINT64_MAX, .reach = UINT64_MAX};
    list_for_each (link, &busy->subscribers) {
        const subscription_t *reader = container_of(link, subscription_t, link);
        if (reader->wants_body)
            readers =
                (readers_t){readers.count + 1, MIN(readers.slowest, reader->offset),
                            MAX(readers.fastest, reader->offset), MIN(readers.reach, reader->offset + reader->room)};
    }
    return readers;
}

readers_t busy_readers(busy_t *busy)
{
    pthread_mutex_lock(&busy->lock);
    readers_t readers = find_readers(busy);
    pthread_mutex_unlock(&busy->lock);
    return readers;
}

bool busy_close_if_unread(busy_t *busy)
{
    pthread_mutex_lock(&busy->lock);
    bool is_unread = find_readers(busy).count == 0;
    busy->is_joinable &= !is_unread;
    pthread_mutex_unlock(&busy->lock);
    return is_unread;
}

void busy_drop_waiters(busy_t *busy)
{
    list_for_each (link, &busy->subscribers) {
        subscription_t *subscription = container_of(link, subscription_t, link);
        subscription->dropped |= !subscription->leads;
    }
    wake_subscribers(busy);
}

void busy_drop_readers_up_to(busy_t *busy, uint64_t offset)
{
    pthread_mutex_lock(&busy->lock);
    list_for_each (link, &busy->subscribers) {
        subscription_t *subscription = container_of(link, subscription_t, link);
        subscription->dropped |= subscription->wants_body && subscription->offset <= offset;
    }
    wake_subscribers(busy);
    pthread_mutex_unlock(&busy->lock);
}

fetch_progress_t subscription_observe(subscription_t *subscription)
{
    busy_t *busy = subscription->busy;
    pthread_mutex_lock(&busy->lock);
    fetch_progress_t progress = busy->progress;
    progress.dropped = subscription->dropped;
    pthread_mutex_unlock(&busy->lock);
    return progress;
}

void subscription_advance(subscription_t *subscription, uint64_t offset, size_t room)
{
    busy_t *busy = subscription->busy;
    pthread_mutex_lock(&busy->lock);
    subscription->offset = offset;
    subscription->room = room;
    if (busy->on_readers_moved && busy->progress.miss_reason)
        loop_post(busy->loop, busy->on_readers_moved);
    pthread_mutex_unlock(&busy->lock);
}
