/* How a request was answered. */
#pragma once

/* X(id, label) */
#define OUTCOMES(X)                                                                                        \
    X(LOCAL, "local")             /* by crema itself: a bad request, no route, a purge */                  \
    X(HIT, "hit")                 /* fresh, from the cache */                                              \
    X(STALE, "stale")             /* from the cache, while it is refreshed or because the origin failed */ \
    X(REVALIDATED, "revalidated") /* from the cache, once the origin had confirmed it */                   \
    X(COLLAPSED, "collapsed")     /* by another request's fetch */                                         \
    X(MISS, "miss")               /* by the origin, after a look in the cache */                           \
    X(PASS, "pass")               /* by the origin, with no look in the cache */

typedef enum {
#define X(id, label) OUTCOME_##id,
    OUTCOMES(X)
#undef X
        OUTCOME_COUNT
} outcome_t;
