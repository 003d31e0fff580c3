#include "proxy/admin/explain_disk.h"

#include "proxy/base/memory.h"

static void on_detach(exchange_t *exchange)
{
    explain_disk_t *disk = exchange->handler_state;
    timer_clear(exchange->loop, &disk->timeout);
    for (size_t i = 0; i < disk->count; i++)
        disk_reader_stop(&disk->reads[i].reader, false);
    if (disk->waiting > 0)
        json_decref(disk->answer);
}

static void finish(explain_disk_t *disk)
{
    timer_clear(disk->exchange->loop, &disk->timeout);
    disk->waiting = 0;
    disk->on_read(disk);
}

static void on_done(task_t *task)
{
    struct explain_read *read = container_of(task, struct explain_read, reader.on_done);
    read->is_done = true;
    if (--read->disk->waiting == 0)
        finish(read->disk);
}

static void on_timeout(loop_timer_t *timer)
{
    explain_disk_t *disk = container_of(timer, explain_disk_t, timeout);
    for (size_t i = 0; i < disk->count; i++)
        if (!disk->reads[i].is_done)
            disk_reader_stop(&disk->reads[i].reader, true);
    disk->is_incomplete = true;
    finish(disk);
}

static void start_read(explain_disk_t *disk, disk_place_t place)
{
    struct explain_read *read = &disk->reads[disk->count++];
    *read = (struct explain_read){.disk = disk, .reader = {.worker = disk->worker, .on_done.run = on_done}};
    read_start_t start = disk_reader_start(&read->reader, place, exchange_conf(disk->exchange), NULL);
    read->is_done = start == READ_DONE;
    disk->waiting += start == READ_UNDER_WAY;
    disk->is_incomplete |= start == READ_REFUSED;
}

void explain_disk_read(explain_disk_t *disk)
{
    disk_tier_t *tier = disk->worker->cache->disk;
    disk_place_t places[STORE_NEWEST_VARIANTS];
    size_t count = tier && disk->key.size ? disk_find(tier->disk, disk->key, NULL, places, COUNT_OF(places)) : 0;
    nanos_t patience = 0;
    for (size_t i = 0; i < count; i++) {
        start_read(disk, places[i]);
        patience = MAX(patience, disk_reader_patience(places[i]));
    }
    disk->timeout.fire = on_timeout;
    disk->exchange->handler_state = disk;
    disk->exchange->on_detach = on_detach;
    if (disk->waiting > 0)
        timer_set(disk->exchange->loop, &disk->timeout, patience);
    else
        finish(disk);
}

entry_t *explain_disk_entry(const explain_disk_t *disk, size_t number)
{
    return disk_reader_entry(&disk->reads[number].reader, disk->key, disk->route);
}

bool explain_disk_has(const explain_disk_t *disk, slice_t variant)
{
    for (size_t i = 0; i < disk->count; i++) {
        const entry_t *entry = explain_disk_entry(disk, i);
        if (entry && slice_equal(entry_variant(entry), variant))
            return true;
    }
    return false;
}
