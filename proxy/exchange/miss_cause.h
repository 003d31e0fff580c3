/* Why the look-up had nothing to serve. A miss reason says why a response is kept out of the cache; a cause accounts
 * for the other misses, whose responses may be stored. */
#pragma once

/* X(id, label) */
#define MISS_CAUSES(X)                                                                \
    X(NEW, "new")             /* there is no record that it was ever stored */        \
    X(EXPIRED, "expired")     /* it is stale, or was dropped at the end of its use */ \
    X(EVICTED, "evicted")     /* it made way for others, or found no room */          \
    X(PURGED, "purged")       /* hard or soft, or by a request that changed it */     \
    X(VARY_MISS, "vary-miss") /* only other variants are stored */                    \
    X(REQUEST, "request")     /* it is fresh, but something in the request rules it out */

typedef enum {
    CAUSE_NONE,
#define X(id, label) CAUSE_##id,
    MISS_CAUSES(X)
#undef X
        CAUSE_COUNT
} miss_cause_t;

/* Empty for CAUSE_NONE. */
static inline const char *miss_cause_label(miss_cause_t cause)
{
    static const char *const labels[] = {"",
#define X(id, label) label,
                                         MISS_CAUSES(X)
#undef X
    };
    return labels[cause];
}
