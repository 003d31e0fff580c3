/* The purge requests that plug-ins written for Varnish and Fastly send to a public listener. Their patterns are read as
 * lists of exact tags or as a prefix, and never run as regular expressions. */
#pragma once

#include "proxy/http/head.h"

typedef enum { PURGE_INVALID, PURGE_URL, PURGE_PREFIX, PURGE_TAGS, PURGE_ALL } purge_kind_t;

typedef struct {
    purge_kind_t kind;
    bool soft;
    slice_t target;    /* PURGE_URL and PURGE_PREFIX: the target, or its start, under the request's host */
    slice_t tags;      /* PURGE_TAGS: a run of one or more varint_put_slice strings */
    const char *error; /* PURGE_INVALID: a constant sentence for the 400 */
} purge_request_t;

/* PURGE, PURGEKEYS or BAN. */
bool purge_is_request(const request_head_t *request);
purge_request_t purge_parse_request(const request_head_t *request, arena_t *arena);
