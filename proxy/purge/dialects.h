/* The purge requests that plug-ins written for Varnish, nginx and Fastly send to a public listener. Each is read as its
 * sender's published configuration would read it. Where senders differ over one request, it gets all their meanings.
 * docs/purging.md lists them. */
#pragma once

#include "proxy/purge/order.h"

/* PURGE, PURGEKEYS, PURGETAGS or BAN. */
bool purge_is_request(const request_head_t *request);
/* Reads such a request, or a GET whose target names what to purge, into the order. Returns NULL, or a sentence that
 * says what is wrong. That lives in the order's arena, and may quote any bytes. */
const char *purge_read_request(purge_order_t *order, const request_head_t *request);
