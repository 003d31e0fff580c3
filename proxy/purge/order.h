/* From what people and origins name (URLs, prefixes, tags) to the keys that the store purges. */
#pragma once

#include "proxy/exchange/exchange.h"
#include "proxy/purge/purger.h"
#include "proxy/rules/target.h"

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

/* Carries out the order, and answers the exchange, in JSON, once it is settled. */
void purge_and_answer(exchange_t *exchange, const purge_order_t *order);

/* Answers PURGE, PURGEKEYS or BAN on a public listener. */
void purge_handle_method(exchange_t *exchange);

/* Invalidates what the response to an unsafe request has made out of date. */
purge_serial_t purge_invalidate(worker_t *worker, const conf_t *conf, const request_head_t *request,
                                const response_head_t *response, arena_t *arena);
