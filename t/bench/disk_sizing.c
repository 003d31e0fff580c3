/* `disk_sizing MEMORY DISK < TRACE` prints the estimates for other disks beside full replays of them. A line of the
 * trace is KEY SIZE, both numbers. */
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

#include "store/disk/sizing.h"

typedef struct {
    replay_t *memory;
    disk_replay_t disk;
    tally_t hits;
} tiers_t;

static void require(bool holds, const char *complaint)
{
    if (holds)
        return;
    fprintf(stderr, "disk_sizing: %s\n", complaint);
    exit(1);
}

int main(int argc, char **argv)
{
    require(argc == 3 && strtoull(argv[2], NULL, 10) / 4 >= DISK_MIN_SIZE, "usage: disk_sizing MEMORY DISK < TRACE");
    uint64_t memory = strtoull(argv[1], NULL, 10), size = strtoull(argv[2], NULL, 10);
    disk_sizing_t *sizing = disk_sizing_create(size, memory);
    tiers_t tiers[SIZING_POINT_COUNT] = {0};
    for (size_t i = 0; i < SIZING_POINT_COUNT; i++) {
        disk_layout_t layout = disk_layout_of(size / 4 << i);
        tiers[i].memory = replay_create(&(policy_options_t){.capacity = memory});
        require(sizing && tiers[i].memory && disk_replay_init(&tiers[i].disk, &layout, memory), "out of memory");
    }
    tally_t all = {0}, memory_hits = {0};
    for (char line[128], *rest; fgets(line, sizeof line, stdin);) {
        uint64_t key = strtoull(line, &rest, 10), weight = strtoull(rest, NULL, 10),
                 hash = XXH3_64bits(&key, sizeof key);
        tally_add(&all, weight);
        for (size_t i = 0; i < SIZING_POINT_COUNT; i++) {
            tiers_result_t result = disk_replay_behind(&tiers[i].disk, tiers[i].memory, hash, weight);
            require(result != TIERS_OUT_OF_MEMORY, "out of memory");
            if (result != TIERS_MISS)
                tally_add(&tiers[i].hits, weight);
            if (i != SIZING_ACTUAL_POINT)
                continue;
            if (result == TIERS_MEMORY_HIT)
                tally_add(&memory_hits, weight);
            disk_sizing_record(sizing, (disk_name_t){hash, 0}, weight,
                               result == TIERS_MEMORY_HIT ? DISK_HIT_IN_MEMORY : DISK_ASKED, result != TIERS_MISS);
        }
    }
    disk_sizing_report_t report = disk_sizing_report(sizing, &tiers[SIZING_ACTUAL_POINT].disk.index);
    printf("%s, in %ju bytes\ndisk, hit ratio, its estimate, byte hit ratio, its estimate\n",
           report.reliable ? "reliable" : "unreliable", (uintmax_t)disk_sizing_memory(sizing));
    for (size_t i = 0; i < SIZING_POINT_COUNT; i++) {
        tally_t truth = tally_ratio(tiers[i].hits, all);
        tally_t estimate = disk_sizing_together(tally_ratio(memory_hits, all), report.points[i].share);
        printf("%ju %.1f %.1f %.1f %.1f\n", (uintmax_t)report.points[i].size, 100 * truth.requests,
               100 * estimate.requests, 100 * truth.bytes, 100 * estimate.bytes);
        replay_destroy(tiers[i].memory);
        disk_replay_destroy(&tiers[i].disk);
    }
    disk_sizing_destroy(sizing);
    return 0;
}
