/* What the response to an unsafe request makes out of date (RFC 9111, section 4.4; RFC 9875, section 3). */
#pragma once

#include "proxy/http/head.h"

typedef struct {
    /* Distinct, and all under the request's scheme and host. Each has its own route, and so its own ignored query. */
    slice_t targets[3];
    size_t target_count;
    slice_t tags; /* a run of varint_put_slice strings, as rules_tags gives */
} invalidation_t;

/* Empty for a safe method. */
invalidation_t rules_invalidation(const request_head_t *request, const response_head_t *response, arena_t *arena);
