#include "proxy/report/reporter.h"

#include "proxy/base/clock.h"

static void count_bytes(stats_t *stats, outcome_t outcome, uint64_t size)
{
    if (outcome == OUTCOME_LOCAL)
        return;
    counter_id_t source = outcome == OUTCOME_PASS   ? COUNTER_BYTES_PASSED
                          : outcome == OUTCOME_MISS ? COUNTER_BYTES_FROM_ORIGIN
                                                    : COUNTER_BYTES_FROM_CACHE;
    counter_add(&stats->counters[source], (int64_t)size);
}

/* Going by the status leaves no way to refuse a request and not count it. */
static void count_if_rejected(stats_t *stats, const exchange_t *exchange)
{
    rejection_t rejection = rejection_of_status(exchange->response.status);
    if (rejection != REJECTION_COUNT && (!exchange->miss_reason || exchange->miss_reason == MISS_RATE_LIMIT))
        stats_count_rejection(stats, rejection);
}

void reporter_count_response(reporter_t *reporter, const exchange_t *exchange, route_stats_t *const *routes)
{
    stats_t *stats = &reporter->stats;
    counter_add(&stats->outcomes[exchange->outcome], 1);
    counter_add(&stats->status_classes[exchange->response.status / 100], 1);
    if (exchange->miss_reason)
        counter_add(&stats->miss_reasons[exchange->miss_reason], 1);
    else if (exchange_miss_cause(exchange))
        counter_add(&stats->miss_causes[exchange_miss_cause(exchange)], 1);
    if (exchange->outcome == OUTCOME_LOCAL && !exchange->is_routes_answer)
        count_if_rejected(stats, exchange);
    if (exchange->length != LENGTH_UNKNOWN && exchange->bytes_outcome == OUTCOME_LOCAL && exchange_sends_body(exchange))
        count_bytes(stats, exchange->outcome, exchange->length);
    if (exchange->route)
        counter_add(&routes[exchange->route->index]->workers[reporter->index].outcomes[exchange->outcome], 1);
    top_count_response(reporter->top, exchange);
}

void reporter_count_sent(reporter_t *reporter, exchange_t *exchange, uint64_t size)
{
    exchange->bytes_sent += size;
    if (exchange->bytes_outcome != OUTCOME_LOCAL)
        count_bytes(&reporter->stats, exchange->bytes_outcome, size);
    else if (exchange->length == LENGTH_UNKNOWN) /* a known length was counted with the response */
        count_bytes(&reporter->stats, exchange->outcome, size);
}

void reporter_record_end(reporter_t *reporter, exchange_t *exchange, bool whole)
{
    nanos_t now = clock_now();
    if (whole)
        latency_record(&reporter->stats.latency[exchange->outcome], now - exchange->started_at);
    else
        stats_count(&reporter->stats, COUNTER_ABORTED);
    if (!exchange->remote->is_public)
        return;
    top_count_end(reporter->top, exchange, now);
    if (exchange_conf(exchange)->log.access != CONF_ACCESS_OFF)
        access_line_append(&reporter->log_lines, exchange, whole, now);
    if (feed_may_have_listeners(&reporter->feed))
        feed_write(&reporter->feed, exchange, whole, now);
}

void reporter_flush(reporter_t *reporter)
{
    if (reporter->log_lines.size)
        access_log_submit(reporter->access_log, &reporter->log_lines);
    feed_flush(&reporter->feed);
}

void reporter_end(reporter_t *reporter)
{
    feed_writer_end(&reporter->feed);
}
