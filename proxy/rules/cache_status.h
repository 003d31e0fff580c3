/* This cache's member of Cache-Status (RFC 9211). */
#pragma once

#include "proxy/rules/miss_reason.h"
#include "store/base/nanos.h"

/* Why the request went to the origin. */
typedef enum {
    FORWARD_NONE, /* a hit */
    FORWARD_URI_MISS,
    FORWARD_VARY_MISS,
    FORWARD_STALE,
    FORWARD_BYPASS,
    FORWARD_METHOD,
    FORWARD_REQUEST,
    FORWARD_PARTIAL, /* some of its slices are missing */
} forward_t;

typedef struct {
    forward_t forward;
    unsigned forward_status; /* the origin's status, or 0 to leave it out */
    bool stored, collapsed;
    bool has_ttl; /* a hit always has one */
    nanos_t ttl;  /* the lifetime less the age: negative when stale */
    miss_reason_t detail;
} cache_status_t;

enum { CACHE_STATUS_MAX_SIZE = 128 };

/* Writes at most CACHE_STATUS_MAX_SIZE bytes and returns the place after them. The ttl is rounded up, so that it and
 * an Age that is rounded down add up to the lifetime. */
char *cache_status_put(char *out, const cache_status_t *status);
