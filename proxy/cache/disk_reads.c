#include "proxy/cache/disk_reads.h"

#include "proxy/base/clock.h"
#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/base/transit.h"

enum {
    MAX_QUEUED = 1024,
    /* To copy and check more than this would keep a worker's other requests waiting. */
    MAX_INLINE_READ = 256 * 1024,
    /* A second, and the time that a disk of about 30 MB/s would take. */
    NANOS_PER_BYTE = 32,
};

/* In real time. A read that must not wait still may, for the file system's own blocks. */
#define LONG_INLINE_READ (100 * MILLISECOND)
#define WARY_FOR (10 * SECOND)

typedef struct disk_read {
    disk_place_t place;
    uint64_t fingerprint, max_body; /* of what may be offered to the store */
    disk_copy_t copy;

    /* Under the tier's lock. */
    list_t link, queue_link, readers;
    size_t holders; /* its readers, and whoever carries it out */
    bool is_overdue;
} disk_read_t;

void disk_reads_init(disk_tier_t *tier)
{
    pthread_cond_init(&tier->has_reads, NULL);
    list_init(&tier->queue);
    for (size_t i = 0; i < DISK_READ_BUCKETS; i++)
        list_init(&tier->reads[i]);
}

/* Under the lock, which it gives up. */
static void release_and_unlock(disk_tier_t *tier, disk_read_t *read)
{
    bool is_last = --read->holders == 0;
    tier->held -= is_last;
    pthread_mutex_unlock(&tier->lock);
    if (!is_last)
        return;
    entry_release(tier->store, &read->copy.entry);
    transit_remove(read->place.size);
    free(read);
}

static bool carry_out(disk_tier_t *tier, store_thread_t *thread, disk_read_t *read, bool may_wait, nanos_t now)
{
    if (!disk_read(tier->disk, read->place.ordinal, &read->copy, may_wait, now))
        return false;
    if (read->copy.entry && entry_body_size(read->copy.entry) > read->max_body)
        entry_release(tier->store, &read->copy.entry);
    if (read->copy.entry && read->fingerprint && entry_as_draft(read->copy.entry).fingerprint == read->fingerprint)
        disk_promote(tier->disk, thread, &read->copy, now);
    return true;
}

/* Under the lock, which it gives up. */
static void finish_and_unlock(disk_tier_t *tier, disk_read_t *read)
{
    list_remove(&read->link);
    tier->overdue -= read->is_overdue;
    for (list_t *link; (link = list_pop(&read->readers));) {
        disk_reader_t *reader = container_of(link, disk_reader_t, link);
        loop_post(reader->worker->loop, &reader->on_done);
    }
    release_and_unlock(tier, read);
}

void disk_reads_serve(disk_tier_t *tier)
{
    store_thread_t *thread = store_attach(tier->store);
    if (!thread) {
        log_error("out of memory");
        abort();
    }
    for (;;) {
        pthread_mutex_lock(&tier->lock);
        while (list_is_empty(&tier->queue) && !tier->is_stopping)
            pthread_cond_wait(&tier->has_reads, &tier->lock);
        list_t *link = list_pop(&tier->queue);
        if (!link)
            break;
        disk_read_t *read = container_of(link, disk_read_t, queue_link);
        tier->queued--;
        if (!list_is_empty(&read->readers)) {
            pthread_mutex_unlock(&tier->lock);
            carry_out(tier, thread, read, true, clock_now());
            pthread_mutex_lock(&tier->lock);
        }
        finish_and_unlock(tier, read);
        transit_publish();
    }
    pthread_mutex_unlock(&tier->lock);
    store_detach(thread);
}

/* Under the lock. */
static disk_read_t *find(disk_tier_t *tier, uint64_t ordinal)
{
    list_for_each (link, &tier->reads[ordinal % DISK_READ_BUCKETS]) {
        disk_read_t *read = container_of(link, disk_read_t, link);
        if (read->place.ordinal == ordinal)
            return read;
    }
    return NULL;
}

/* Under the lock. A quarter of the limit is left for fetches. One record may be larger than the rest, if it is alone.
 */
static bool has_room(const disk_tier_t *tier, disk_place_t place, const conf_t *conf)
{
    return tier->queued < MAX_QUEUED && tier->overdue < DISK_READERS &&
           transit_used() + (tier->held > 0 ? place.size : 0) <= conf->limits.transit_memory / 4 * 3;
}

/* Under the lock. */
static disk_read_t *create(disk_tier_t *tier, disk_place_t place, const conf_t *conf, const conf_route_t *route)
{
    disk_read_t *read = memory_alloc(sizeof *read);
    *read = (disk_read_t){.place = place,
                          .fingerprint = route ? route->fingerprint : 0,
                          .max_body = conf->cache.max_object_size_is_given ? conf->cache.max_object_size : UINT64_MAX,
                          .holders = 1};
    list_init(&read->readers);
    list_append(&tier->reads[place.ordinal % DISK_READ_BUCKETS], &read->link);
    tier->held++;
    transit_add(place.size);
    return read;
}

static bool try_inline(disk_tier_t *tier, cache_worker_t *worker, disk_read_t *read)
{
    uint64_t began = uv_hrtime();
    if (read->place.size > MAX_INLINE_READ || began < tier->wary_until)
        return false;
    bool is_done = carry_out(tier, cache_store(worker), read, false, loop_now(worker->loop));
    uint64_t ended = uv_hrtime();
    if (ended - began > LONG_INLINE_READ)
        tier->wary_until = ended + WARY_FOR;
    return is_done;
}

static read_start_t lead(disk_tier_t *tier, disk_reader_t *reader)
{
    disk_read_t *read = reader->read;
    bool is_done = try_inline(tier, reader->worker, read);
    pthread_mutex_lock(&tier->lock);
    if (is_done) {
        list_remove(&reader->link);
        finish_and_unlock(tier, read);
        return READ_DONE;
    }
    list_append(&tier->queue, &read->queue_link);
    tier->queued++;
    pthread_mutex_unlock(&tier->lock);
    pthread_cond_signal(&tier->has_reads);
    return READ_UNDER_WAY;
}

read_start_t disk_reader_start(disk_reader_t *reader, disk_place_t place, const conf_t *conf, const conf_route_t *route)
{
    disk_tier_t *tier = reader->worker->cache->disk;
    disk_reader_stop(reader, false);
    if (disk_tier_awaits_fleet(tier))
        return READ_REFUSED;
    pthread_mutex_lock(&tier->lock);
    disk_read_t *read = find(tier, place.ordinal);
    bool leads = !read && has_room(tier, place, conf);
    reader->read = leads ? create(tier, place, conf, route) : read && !read->is_overdue ? read : NULL;
    if (reader->read) {
        reader->read->holders++;
        list_append(&reader->read->readers, &reader->link);
    }
    pthread_mutex_unlock(&tier->lock);
    if (reader->read)
        return leads ? lead(tier, reader) : READ_UNDER_WAY;
    tier->skipped_reads++;
    return READ_REFUSED;
}

entry_t *disk_reader_entry(const disk_reader_t *reader, slice_t key, const conf_route_t *route)
{
    entry_t *entry = reader->read ? reader->read->copy.entry : NULL;
    bool suits = entry && slice_equal(entry_key(entry), key) && entry_as_draft(entry).fingerprint == route->fingerprint;
    return suits && disk_check(reader->worker->cache->disk->disk, &reader->read->copy) ? entry : NULL;
}

void disk_reader_share(disk_reader_t *reader, const disk_reader_t *other)
{
    disk_tier_t *tier = reader->worker->cache->disk;
    pthread_mutex_lock(&tier->lock);
    reader->read = other->read;
    reader->read->holders++;
    pthread_mutex_unlock(&tier->lock);
}

void disk_reader_stop(disk_reader_t *reader, bool is_overdue)
{
    disk_tier_t *tier = reader->worker->cache->disk;
    disk_read_t *read = reader->read;
    if (!read)
        return;
    pthread_mutex_lock(&tier->lock);
    if (is_overdue && list_is_linked(&reader->link) && !read->is_overdue) {
        read->is_overdue = true;
        tier->overdue++;
    }
    list_remove(&reader->link);
    release_and_unlock(tier, read);
    loop_cancel(reader->worker->loop, &reader->on_done);
    reader->read = NULL;
    if (is_overdue) {
        tier->skipped_reads++;
        disk_tier_complain(tier, DISK_SLOW_READ, 0);
    }
}

nanos_t disk_reader_patience(disk_place_t place)
{
    return SECOND + (nanos_t)place.size * NANOS_PER_BYTE;
}
