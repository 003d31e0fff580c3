/* Detects a scan, such as a crawler's: a run of requests for keys that are not asked for again. Nothing cached gets a
 * hit during one, so the forecast would learn that all of it is worthless. tinylfu.c stops the forecast meanwhile.
 *
 * It keeps two moving averages of the share of requests that are repeats: one over about 32 requests, and a long one. A
 * scan is under way while the short one is below an eighth of the long one. A new working set looks the same at first,
 * so it also keeps a sample of the scan's keys, the witnesses. If one of those is asked for again, this was no scan,
 * and the long average starts afresh. */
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
