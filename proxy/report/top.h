/* The URLs with the most misses, hits, bytes and origin time lately. Each worker has its own summary for each measure,
 * and a reader adds them up. */
#pragma once

#include "proxy/exchange/exchange.h"
#include "proxy/report/heavy_hitters.h"

/* X(id, name, unit, how many of what is counted make one unit) */
#define TOP_MEASURES(X)                \
    X(MISSES, "misses", "requests", 1) \
    X(HITS, "hits", "requests", 1)     \
    X(BYTES, "bytes", "bytes", 1)      \
    X(ORIGIN_TIME, "origin_time", "seconds", 1000000)
#define TOP_MEASURE_NAMES "misses, hits, bytes or origin_time"

typedef enum {
#define X(id, name, unit, scale) TOP_##id,
    TOP_MEASURES(X)
#undef X
        TOP_MEASURE_COUNT
} top_measure_t;

typedef struct {
    const char *name, *unit;
    unsigned scale;
} top_description_t;

extern const top_description_t top_measures[TOP_MEASURE_COUNT];

enum { TOP_DEFAULT_LIMIT = 20, TOP_MAX_LIMIT = 100 };

typedef struct top top_t;
typedef struct top_worker top_worker_t;

typedef struct {
    slice_t url;       /* with its secrets hidden */
    size_t exact_size; /* how much of it is as clients wrote it */
    bool is_exact;     /* nothing is hidden or cut off */
    uint64_t count;
} top_url_t;

/* TOP_MEASURE_COUNT if there is none of that name. */
top_measure_t top_measure_named(slice_t name);

top_t *top_create(size_t worker_count);
void top_destroy(top_t *top);
/* The part that only that worker's thread may count in. */
top_worker_t *top_worker(top_t *top, size_t index);

/* Call it before the client can have the response. */
void top_count_response(top_worker_t *worker, const exchange_t *exchange);
void top_count_end(top_worker_t *worker, const exchange_t *exchange, nanos_t now);

/* From any thread. Gives the number of URLs, which are in the arena with the highest count first. */
size_t top_list(top_t *top, top_measure_t measure, nanos_t now, arena_t *arena, top_url_t **urls);
