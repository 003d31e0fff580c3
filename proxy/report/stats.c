#include "proxy/report/stats.h"

#define MICROSECOND (MILLISECOND / 1000)

const nanos_t latency_bounds[LATENCY_BUCKETS] = {
    100 * MICROSECOND,
    250 * MICROSECOND,
    500 * MICROSECOND,
    MILLISECOND,
    2500 * MICROSECOND,
    5 * MILLISECOND,
    10 * MILLISECOND,
    25 * MILLISECOND,
    50 * MILLISECOND,
    100 * MILLISECOND,
    250 * MILLISECOND,
    500 * MILLISECOND,
    SECOND,
    2500 * MILLISECOND,
    10 * SECOND,
    NEVER,
};

void stats_count_rejection(stats_t *stats, rejection_t rejection)
{
    counter_add(&stats->rejections[rejection], 1);
    if (rejection == REJECTION_CONNECTION_LIMIT || rejection == REJECTION_DESCRIPTORS ||
        rejection == REJECTION_CLIENT_CONNECTIONS)
        stats_count(stats, COUNTER_CONNECTIONS_SHED);
    else if (rejection == REJECTION_TLS_HANDSHAKE)
        stats_count(stats, COUNTER_TLS_FAILURES);
}

const char *outcome_label(outcome_t outcome)
{
    static const char *const labels[] = {
#define X(id, label) label,
        OUTCOMES(X)
#undef X
    };
    return labels[outcome];
}

void latency_record(latency_t *latency, nanos_t duration)
{
    size_t bucket = 0;
    while (duration > latency_bounds[bucket])
        bucket++;
    counter_add(&latency->buckets[bucket], 1);
    counter_add(&latency->total_microseconds, duration / MICROSECOND);
}
