#include "proxy/cache/disk_brake.h"

#include "proxy/base/transit.h"

#define LONGEST_WAIT (500 * MILLISECOND)
#define UNBRAKED_FOR (10 * SECOND)

static void on_timeout(loop_timer_t *timer)
{
    disk_brake_t *brake = container_of(timer, disk_brake_t, timeout);
    brake->worker->cache->disk->unbraked_until = loop_now(brake->worker->loop) + UNBRAKED_FOR;
    loop_defer(brake->worker->loop, brake->review);
}

void disk_brake_release(disk_brake_t *brake)
{
    if (!brake->is_on)
        return;
    disk_tier_t *tier = brake->worker->cache->disk;
    pthread_mutex_lock(&tier->lock);
    list_remove(&brake->link);
    pthread_mutex_unlock(&tier->lock);
    timer_clear(brake->worker->loop, &brake->timeout);
    brake->is_on = false;
}

/* It asks again under the lock, so the writer cannot have looked at the list since it made room. */
static bool wait_for_writer(disk_tier_t *tier, disk_brake_t *brake)
{
    pthread_mutex_lock(&tier->lock);
    bool waits = disk_is_congested(tier->disk);
    if (waits && !list_is_linked(&brake->link))
        list_append(&tier->brakes, &brake->link);
    pthread_mutex_unlock(&tier->lock);
    return waits;
}

bool disk_brake_update(disk_brake_t *brake)
{
    disk_tier_t *tier = brake->worker->cache->disk;
    if (!tier)
        return false;
    if (!disk_is_congested(tier->disk) || loop_now(brake->worker->loop) < tier->unbraked_until ||
        !wait_for_writer(tier, brake)) {
        disk_brake_release(brake);
    } else if (!brake->is_on) {
        brake->is_on = true;
        brake->timeout.fire = on_timeout;
        timer_set(brake->worker->loop, &brake->timeout, LONGEST_WAIT);
    }
    return brake->is_on;
}

uint64_t disk_brakes_most_overflow(cache_worker_t *worker, const conf_t *conf, uint64_t size)
{
    if (loop_now(worker->loop) < worker->cache->disk->unbraked_until)
        return 0;
    return conf->limits.transit_memory / (size > DISK_UNBRAKED_SIZE ? 4 : 16);
}

void disk_brakes_review(disk_tier_t *tier)
{
    pthread_mutex_lock(&tier->lock);
    transit_remove(tier->counted_overflow);
    tier->counted_overflow = disk_overflow(tier->disk);
    transit_add(tier->counted_overflow);
    transit_publish();
    for (list_t *link; !disk_is_congested(tier->disk) && (link = list_pop(&tier->brakes));) {
        disk_brake_t *brake = container_of(link, disk_brake_t, link);
        loop_post(brake->worker->loop, brake->review);
    }
    pthread_mutex_unlock(&tier->lock);
}
