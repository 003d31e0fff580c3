/* Every copy is a log of the same length, and a record that it follows takes the share of that which the records that
 * it stands for would take of the disk. The chance of being followed is such that a copy fills with about RECORDS. It
 * falls with the size of the disk, so a copy's keys are among those of the smaller copies. */
#include "store/disk/sizing.h"

#include <math.h>

#include "store/base/units.h"

enum {
    LOG_LENGTH = 1 << 30,
    RECORDS = 4096,
    MAX_RECORDS = 2 * RECORDS,
    /* The counts are halved after this many sampled requests, so that the report follows the traffic. */
    HALF_LIFE = 1 << 17,
    MIN_RELIABLE_REQUESTS = 1000,
};

/* The copies start empty, and a disk may not. They have caught up once they lack less than this share of hits. */
#define MAX_LAG 0.05

typedef struct {
    disk_replay_t replay;
    uint64_t size;
    double capacity, max_items; /* of the disk that it stands for */
    /* The hits that it had and the copy before it did not, less the reverse, scaled up to all the keys. */
    tally_t gain;
} copy_t;

struct disk_sizing {
    tally_t all, hits; /* of the real disk */
    copy_t copies[SIZING_POINT_COUNT];
    uint64_t sampled;
    double lag; /* the hits that the real disk had and its copy did not, less the reverse */
};

static bool copy_init(copy_t *copy, uint64_t size, uint64_t memory)
{
    disk_layout_t layout = disk_layout_of(size);
    copy->size = size;
    copy->capacity = (double)layout.data_size;
    copy->max_items = (double)disk_policy_max_items(&layout, memory);
    return disk_replay_init(&copy->replay, &(disk_layout_t){.data_size = LOG_LENGTH, .slots = MAX_RECORDS}, UINT64_MAX);
}

disk_sizing_t *disk_sizing_create(uint64_t size, uint64_t memory)
{
    disk_sizing_t *sizing = calloc(1, sizeof *sizing);
    for (int point = 0; sizing && point < SIZING_POINT_COUNT; point++) {
        uint64_t scaled = (uint64_t)fmin(ldexp((double)size, point - SIZING_ACTUAL_POINT), 0x1p62);
        if (!copy_init(&sizing->copies[point], MAX(scaled, DISK_MIN_SIZE), memory)) {
            disk_sizing_destroy(sizing);
            return NULL;
        }
    }
    return sizing;
}

void disk_sizing_destroy(disk_sizing_t *sizing)
{
    for (size_t point = 0; sizing && point < SIZING_POINT_COUNT; point++)
        disk_replay_destroy(&sizing->copies[point].replay);
    free(sizing);
}

uint64_t disk_sizing_memory(const disk_sizing_t *sizing)
{
    uint64_t memory = sizing ? sizeof *sizing : 0;
    for (size_t point = 0; sizing && point < SIZING_POINT_COUNT; point++)
        memory += disk_replay_memory(&sizing->copies[point].replay);
    return memory;
}

static void forget_half(disk_sizing_t *sizing)
{
    tally_add_times(&sizing->all, sizing->all, -0.5);
    tally_add_times(&sizing->hits, sizing->hits, -0.5);
    sizing->lag /= 2;
    for (size_t point = 0; point < SIZING_POINT_COUNT; point++)
        tally_add_times(&sizing->copies[point].gain, sizing->copies[point].gain, -0.5);
}

void disk_sizing_record(disk_sizing_t *sizing, disk_name_t name, uint64_t size, disk_request_t request, bool is_hit)
{
    const uint64_t golden = 0x9e3779b97f4a7c15;
    if (!sizing)
        return;
    bool counts = request != DISK_HIT_IN_MEMORY, hit_before = false;
    tally_t one = {counts, counts ? (double)size : 0};
    tally_add_times(&sizing->all, one, 1);
    tally_add_times(&sizing->hits, one, is_hit);
    uint64_t hash = name.key_hash + name.variant * golden;
    double lot = (double)(hash * golden >> 32) * 0x1p-32;
    double mean = sizing->all.requests > 0 ? sizing->all.bytes / sizing->all.requests : (double)size;
    for (size_t point = 0; point < SIZING_POINT_COUNT; point++) {
        copy_t *copy = &sizing->copies[point];
        /* Small records fill the index before the disk. */
        double room = MIN(copy->capacity, copy->max_items * mean);
        double chance = MIN(((double)size + mean) / 2 * RECORDS / room, 1);
        if (lot >= chance)
            return;
        uint64_t length = (uint64_t)(MIN((double)size / chance / room, 1) * LOG_LENGTH);
        bool hit = disk_replay_request(&copy->replay, hash, length, request) == REPLAY_HIT;
        tally_add_times(&copy->gain, one, (hit - hit_before) / chance);
        hit_before = hit;
        if (point != SIZING_ACTUAL_POINT || !counts)
            continue;
        sizing->lag += (is_hit - hit) / chance;
        if (++sizing->sampled % HALF_LIFE == 0)
            forget_half(sizing);
    }
}

/* The real disk gives one point exactly, and the copies say how many hits each step from it adds or loses. */
static tally_t share_at(const disk_sizing_t *sizing, size_t point)
{
    tally_t hits = sizing->hits;
    for (size_t step = MIN(point, SIZING_ACTUAL_POINT) + 1; step <= MAX(point, SIZING_ACTUAL_POINT); step++)
        tally_add_times(&hits, sizing->copies[step].gain, point > SIZING_ACTUAL_POINT ? 1 : -1);
    tally_t share = tally_ratio(hits, sizing->all);
    return (tally_t){fmin(fmax(share.requests, 0), 1), fmin(fmax(share.bytes, 0), 1)};
}

disk_sizing_report_t disk_sizing_report(const disk_sizing_t *sizing, const disk_index_t *index)
{
    const copy_t *least = &sizing->copies[0];
    bool fits_everywhere = (double)index->position < least->capacity && (double)index->head < least->max_items;
    disk_sizing_report_t report = {.reliable = fits_everywhere ? sizing->all.requests >= MIN_RELIABLE_REQUESTS
                                                               : sizing->sampled >= MIN_RELIABLE_REQUESTS &&
                                                                     sizing->lag < MAX_LAG * sizing->all.requests};
    for (size_t point = 0; point < SIZING_POINT_COUNT; point++) {
        report.points[point].size = sizing->copies[point].size;
        report.points[point].share = share_at(sizing, fits_everywhere ? SIZING_ACTUAL_POINT : point);
    }
    return report;
}
