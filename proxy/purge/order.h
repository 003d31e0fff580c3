/* From what people and origins name (URLs, prefixes, tags) to the keys that the store purges. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"
#include "proxy/purge/purger.h"
#include "proxy/report/stats.h"
#include "proxy/rules/target.h"

/* What one worker purges with. */
typedef struct {
    purger_t *purger;
    store_thread_t *store;
    loop_t *loop;
    stats_t *stats;
} purge_worker_t;

typedef struct {
    slice_t *items;
    size_t count, capacity;
} purge_names_t;

/* Set `conf` and `arena`, and perhaps `all` and `soft`, and zero the rest. */
typedef struct {
    const conf_t *conf;
    arena_t *arena;
    bool all, soft;
    purge_names_t keys, prefixes, tags;
} purge_order_t;

/* These two cover http and https alike: a purge usually arrives in clear text for a site that is served under TLS. A
 * URL covers every variant, whatever else its route puts in the key. */
void purge_add_url(purge_order_t *order, const url_t *url);
void purge_add_prefix(purge_order_t *order, const url_t *prefix);
/* The order borrows the tag. */
void purge_add_tag(purge_order_t *order, slice_t tag);

/* Adds each of a run of `varint_put_slice` strings. */
void purge_add_tags(purge_order_t *order, slice_t run);

/* Returns as `purger_apply` does. */
purge_serial_t purge_carry_out(const purge_worker_t *worker, const purge_order_t *order);
/* Invalidates what the response to an unsafe request has made out of date. */
purge_serial_t purge_invalidate(const purge_worker_t *worker, const conf_t *conf, const request_head_t *request,
                                const response_head_t *response, arena_t *arena);
