#include "policy/sizing.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "policy/replay.h"

enum {
    MEMORY_PER_ALLOWANCE = 100,
    MIN_ALLOWANCE = 256 * 1024,
    MAX_ALLOWANCE = 8 * 1024 * 1024,
    MIN_RELIABLE_REQUESTS = 1000,
};

static const double scales[SIZING_POINT_COUNT] = {0.25, 0.5, 1, 2, 4, 8};

struct sizing {
    /* A key is followed if its lot is below this. */
    uint64_t threshold;
    tally_t all, missed[SIZING_POINT_COUNT];
    uint64_t memory, sampled;
    size_t allowance;
    replay_t *copies[SIZING_POINT_COUNT];
};

/* The policy uses the bits of the hash as they are, so the sample must not favour any of them. */
static uint64_t lot_of(uint64_t hash)
{
    return hash * UINT64_C(0x9e3779b97f4a7c15) >> 32;
}

static double rate_of(const sizing_t *sizing)
{
    return (double)sizing->threshold * 0x1p-32;
}

static uint64_t capacity_of(const sizing_t *sizing, size_t point)
{
    return (uint64_t)((double)sizing->memory * scales[point] * rate_of(sizing));
}

sizing_t *sizing_create(const policy_options_t *options)
{
    sizing_t *sizing = calloc(1, sizeof(*sizing));
    if (!sizing)
        return NULL;
    sizing->threshold = UINT64_C(1) << 28;
    sizing->memory = options->capacity;
    sizing->allowance = MIN(MAX(options->capacity / MEMORY_PER_ALLOWANCE, MIN_ALLOWANCE), MAX_ALLOWANCE);
    for (size_t point = 0; point < SIZING_POINT_COUNT; point++) {
        policy_options_t small = *options;
        small.capacity = capacity_of(sizing, point);
        sizing->copies[point] = replay_create(&small);
        if (!sizing->copies[point]) {
            sizing_destroy(sizing);
            return NULL;
        }
    }
    return sizing;
}

void sizing_destroy(sizing_t *sizing)
{
    if (!sizing)
        return;
    for (size_t point = 0; point < SIZING_POINT_COUNT; point++)
        replay_destroy(sizing->copies[point]);
    free(sizing);
}

size_t sizing_allowance(const sizing_t *sizing)
{
    return sizing->allowance;
}

static bool is_followed(void *context, uint64_t hash)
{
    const sizing_t *sizing = context;
    return lot_of(hash) < sizing->threshold;
}

static size_t footprint_of(const sizing_t *sizing)
{
    size_t footprint = sizeof(*sizing);
    for (size_t point = 0; point < SIZING_POINT_COUNT; point++)
        footprint += replay_footprint(sizing->copies[point]);
    return footprint;
}

static void follow_fewer(sizing_t *sizing)
{
    sizing->threshold -= sizing->threshold / 8;
    for (size_t point = 0; point < SIZING_POINT_COUNT; point++) {
        replay_filter(sizing->copies[point], is_followed, sizing);
        replay_set_capacity(sizing->copies[point], capacity_of(sizing, point));
    }
}

void sizing_record(sizing_t *sizing, uint64_t hash, uint64_t weight, bool hit)
{
    (void)hit;
    tally_add(&sizing->all, weight);
    if (!is_followed(sizing, hash))
        return;
    sizing->sampled++;
    for (size_t point = 0; point < SIZING_POINT_COUNT; point++) {
        if (replay_request(sizing->copies[point], hash, weight) != REPLAY_HIT) {
            sizing->missed[point].requests += 1 / rate_of(sizing);
            sizing->missed[point].bytes += (double)weight / rate_of(sizing);
        }
    }
    if (footprint_of(sizing) > sizing->allowance)
        follow_fewer(sizing);
}

void sizing_report(const sizing_t *sizing, sizing_report_t *report)
{
    report->reliable = sizing->sampled >= MIN_RELIABLE_REQUESTS;
    report->sample_rate = rate_of(sizing);
    report->sampled_requests = sizing->sampled;
    for (size_t point = 0; point < SIZING_POINT_COUNT; point++) {
        report->points[point].memory = (uint64_t)((double)sizing->memory * scales[point]);
        report->points[point].hit_ratio = fmax(1 - sizing->missed[point].requests / sizing->all.requests, 0);
        report->points[point].byte_hit_ratio = fmax(1 - sizing->missed[point].bytes / sizing->all.bytes, 0);
    }
}
