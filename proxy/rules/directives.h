/* The directives of Cache-Control (RFC 9111, section 5.2), CDN-Cache-Control (RFC 9213) and Surrogate-Control (W3C's
 * Edge Architecture Specification). */
#pragma once

#include "proxy/http/fields.h"
#include "store/base/nanos.h"

/* Those that take seconds come first. */
#define DIRECTIVES(X)                                   \
    X(MAX_AGE, "max-age")                               \
    X(S_MAXAGE, "s-maxage")                             \
    X(STALE_WHILE_REVALIDATE, "stale-while-revalidate") \
    X(STALE_IF_ERROR, "stale-if-error")                 \
    X(MIN_FRESH, "min-fresh")                           \
    X(MAX_STALE, "max-stale")                           \
    X(NO_STORE, "no-store")                             \
    X(NO_CACHE, "no-cache")                             \
    X(PRIVATE, "private")                               \
    X(PUBLIC, "public")                                 \
    X(MUST_REVALIDATE, "must-revalidate")               \
    X(PROXY_REVALIDATE, "proxy-revalidate")             \
    X(MUST_UNDERSTAND, "must-understand")               \
    X(ONLY_IF_CACHED, "only-if-cached")

typedef enum {
#define X(id, name) DIRECTIVE_##id,
    DIRECTIVES(X)
#undef X
        DIRECTIVE_COUNT,
    DIRECTIVE_TIMED_COUNT = DIRECTIVE_NO_STORE,
} directive_t;

/* A time is from 0 to FRESHNESS_MAX. One that is absent or invalid is 0, and of repeated ones the shortest counts.
 * `no-cache` and `private` cover the whole response even if they name fields. */
typedef struct {
    uint32_t present;
    uint32_t bare; /* those that take seconds, and never came with any */
    nanos_t times[DIRECTIVE_TIMED_COUNT];
    bool targeted; /* they came from a field for caches like this one, which sets Expires aside too */
} directives_t;

static inline bool directives_have(const directives_t *directives, directive_t directive)
{
    return directives->present >> directive & 1;
}

static inline bool directives_have_time(const directives_t *directives, directive_t directive)
{
    return (directives->present & ~directives->bare) >> directive & 1;
}

directives_t directives_of_cache_control(const fields_t *fields);
/* From the first of CDN-Cache-Control, Surrogate-Control and Cache-Control that is valid and speaks to this cache. */
directives_t directives_of_response(const fields_t *fields, arena_t *arena);

/* Reads delta-seconds, clamped to FRESHNESS_MAX. Anything but digits gives 0. */
nanos_t directives_parse_seconds(slice_t text);
/* Clamped to between 0 and FRESHNESS_MAX. */
nanos_t directives_clamp_seconds(int64_t seconds);
