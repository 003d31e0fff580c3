#include "policy/scan.h"

#include <string.h>
#include <sys/param.h>

#include "policy/mix.h"

enum { RECENT_REQUESTS = 32, DROP = 8 };

/* Below this, the cache has no hits for a scan to endanger. */
#define LEAST_USUAL 0.001

/* Witnesses are replaced ever less often, so that in time they outlast any distance between repeats. */
static bool has_come_back(scan_t *scan, uint64_t hash)
{
    uint64_t *witness = &scan->witnesses[hash % SCAN_WITNESSES];
    if (*witness == hash)
        return true;
    if (mix_bits(hash + scan->length) % scan->length < SCAN_WITNESSES)
        *witness = hash;
    return false;
}

void scan_observe(scan_t *scan, uint64_t hash, bool repeat, uint64_t horizon)
{
    scan->requests++;
    scan->recent += (repeat - scan->recent) / (double)MIN(scan->requests, RECENT_REQUESTS);
    scan->usual += (repeat - scan->usual) / (double)MIN(scan->requests, horizon);
    if (scan->recent * DROP >= scan->usual || scan->usual < LEAST_USUAL) {
        scan->length = 0;
        return;
    }
    if (scan->length++ == 0)
        memset(scan->witnesses, 0, sizeof(scan->witnesses));
    /* A key that misses twice shows a new working set, whose usual share of repeats is not known yet. */
    if (!repeat && has_come_back(scan, hash)) {
        scan->usual = 0;
        scan->length = 0;
    }
}
