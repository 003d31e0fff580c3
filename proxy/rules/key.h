/* The cache key: "scheme://host/target", and then, only if more than the URL selects the response, a newline and the
 * rest in a form that no two different requests share. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"

typedef struct {
    slice_t bytes;
    size_t url_size; /* of the part before the newline */
    slice_t target;  /* without the ignored parameters. Send this to the origin: it must see nothing the key lacks. */
} cache_key_t;

/* `forwarding` is what rules_forward returned. */
cache_key_t rules_key(const request_head_t *request, const conf_route_t *route, slice_t forwarding, arena_t *arena);

/* Stands for the route's rules for keys, cookies and request headers, in entries and in purges. */
static inline uint32_t rules_key_id(const conf_route_t *route)
{
    return (uint32_t)(route->key_fingerprint >> 36); /* 28 bits fill four bytes */
}

/* The two steps that make a key's URL part, for purges and invalidations. */
slice_t rules_strip_query(slice_t target, const conf_route_t *route, arena_t *arena);
slice_t rules_url(bool secure, slice_t host, slice_t target, arena_t *arena);
