/* Estimates what share of the memory's misses a disk of another size would serve, as policy/sizing.h does for the
 * memory: by small copies of the disk that follow a hashed sample of the keys. Not thread-safe. */
#pragma once

#include "policy/sizing.h"
#include "store/disk/replay.h"

typedef struct disk_sizing disk_sizing_t;

typedef struct disk_sizing_report {
    struct {
        uint64_t size;
        tally_t share; /* of the memory's misses */
    } points[SIZING_POINT_COUNT];
    bool reliable;
} disk_sizing_report_t;

/* With less memory than this, the copies would take too much of it. */
enum { DISK_SIZING_LEAST_MEMORY = 8 << 20 };

/* NULL if the system is out of memory. */
disk_sizing_t *disk_sizing_create(uint64_t size, uint64_t memory);
/* These two take NULL. */
void disk_sizing_destroy(disk_sizing_t *sizing);
uint64_t disk_sizing_memory(const disk_sizing_t *sizing);

/* Counts a request, and whether the real disk had its record. A hit in memory need be told of only once an era. Takes
 * NULL. */
void disk_sizing_record(disk_sizing_t *sizing, disk_name_t name, uint64_t size, disk_request_t request, bool is_hit);

/* `index` is the real disk's. */
disk_sizing_report_t disk_sizing_report(const disk_sizing_t *sizing, const disk_index_t *index);

/* The ratios of both tiers, from the memory's and a point's share. */
static inline tally_t disk_sizing_together(tally_t memory, tally_t share)
{
    return (tally_t){memory.requests + (1 - memory.requests) * share.requests,
                     memory.bytes + (1 - memory.bytes) * share.bytes};
}
