/* What the disk tier has of a key, for /explain. Its newest variants are read, which counts as no access. */
#pragma once

#include "proxy/admin/json.h"
#include "proxy/cache/disk_reads.h"
#include "proxy/exchange/exchange.h"

/* Set the first group, and zero the rest. It lives in the exchange's arena. */
typedef struct explain_disk {
    exchange_t *exchange;
    cache_worker_t *worker;
    slice_t key;
    const conf_route_t *route;
    json_t *answer; /* freed if the client leaves first */
    void (*on_read)(struct explain_disk *disk);

    struct explain_read {
        struct explain_disk *disk;
        disk_reader_t reader;
        bool is_done;
    } reads[STORE_NEWEST_VARIANTS];
    size_t count, waiting;
    bool is_incomplete; /* a record could not be read now */
    loop_timer_t timeout;
} explain_disk_t;

/* Calls `on_read` once, perhaps before it returns. */
void explain_disk_read(explain_disk_t *disk);
/* In `on_read`: the loose entry of each read up to `count`, or NULL if it would not be used. */
entry_t *explain_disk_entry(const explain_disk_t *disk, size_t number);
bool explain_disk_has(const explain_disk_t *disk, slice_t variant);
