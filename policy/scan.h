/* Notices a scan: a stretch of traffic with far fewer repeats than usual, whose keys do not come back. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { SCAN_WITNESSES = 32 };

/* A zeroed one is ready. */
typedef struct {
    /* The share of repeats, as two moving averages. */
    double recent, usual;
    uint64_t requests;
    /* The requests in the scan under way, and a sample of their hashes. */
    uint64_t length, witnesses[SCAN_WITNESSES];
} scan_t;

/* `repeat` is whether the key is known to have been asked for before. What is usual is judged over about `horizon`
 * requests. */
void scan_observe(scan_t *scan, uint64_t hash, bool repeat, uint64_t horizon);

static inline bool scan_is_under_way(const scan_t *scan)
{
    return scan->length != 0;
}
