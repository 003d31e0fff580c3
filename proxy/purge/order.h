/* From what people and origins name (URLs, prefixes, tags, patterns) to the names that the store purges. */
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
    purge_names_t keys, prefixes, tags, patterns;
} purge_order_t;

/* These two cover http and https alike: a purge usually arrives in clear text for a site that is served under TLS. A
 * URL covers every variant and spelling, whatever its route puts in the key now or did before. */
void purge_add_url(purge_order_t *order, const url_t *url);
void purge_add_prefix(purge_order_t *order, const url_t *prefix);
/* The order borrows the tag. It may be written as /explain shows it, with escapes for bytes that are not UTF-8. */
void purge_add_tag(purge_order_t *order, slice_t tag);

/* Regular expressions that a response must all match. An empty one matches anything. */
typedef struct {
    slice_t host, target;
    slice_t field_name, field;
    slice_t tags;
} purge_pattern_terms_t;

bool purge_pattern_covers_all(const purge_pattern_terms_t *terms);
/* Adds it as URLs or prefixes if that means the same. Returns NULL, or a sentence in the order's arena that says which
 * expression is bad, and why. */
const char *purge_add_pattern(purge_order_t *order, const purge_pattern_terms_t *terms);

/* Returns as `purger_apply` does. */
purge_serial_t purge_carry_out(const purge_worker_t *worker, const purge_order_t *order);
/* Invalidates what the response to an unsafe request has made out of date. */
purge_serial_t purge_invalidate(const purge_worker_t *worker, const conf_t *conf, const request_head_t *request,
                                const response_head_t *response, arena_t *arena);
