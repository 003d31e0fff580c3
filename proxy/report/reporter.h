/* What one worker records of its clients' exchanges: its counters, its top URLs, and its lines for the access log and
 * the feed. Other threads may read the counters. */
#pragma once

#include "proxy/report/access_log.h"
#include "proxy/report/feed.h"
#include "proxy/report/stats.h"
#include "proxy/report/top.h"

/* Set the first four, and zero the rest. */
typedef struct {
    access_log_t *access_log;
    top_worker_t *top;
    feed_writer_t feed;
    size_t index;       /* the worker's place in each `route_stats_t` */
    buffer_t log_lines; /* of this turn */
    stats_t stats;
} reporter_t;

/* Call it before the client can have the response, so that it never finds the counters behind. `routes` belongs to the
 * exchange's configuration. */
void reporter_count_response(reporter_t *reporter, const exchange_t *exchange, route_stats_t *const *routes);
/* `size` more bytes of the body have been sent. */
void reporter_count_sent(reporter_t *reporter, exchange_t *exchange, uint64_t size);
/* `whole` says that the response was sent to its end. */
void reporter_record_end(reporter_t *reporter, exchange_t *exchange, bool whole);
/* Hands the turn's lines to the access log and the feed. */
void reporter_flush(reporter_t *reporter);
/* Once its last exchange has ended. */
void reporter_end(reporter_t *reporter);
