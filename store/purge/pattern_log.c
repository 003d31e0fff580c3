#include "store/purge/pattern_log.h"

/* Even the smallest cache remembers a few of the largest. */
enum { MIN_MEMORY = 256 * KIB };

typedef struct logged_pattern {
    retired_t retired;
    struct logged_pattern *_Atomic older;
    struct logged_pattern *newer;
    purge_log_record_t record;
    purge_pattern_t *pattern;
} logged_t;

static void destroy_logged(retired_t *retired)
{
    logged_t *logged = container_of(retired, logged_t, retired);
    purge_pattern_free(logged->pattern);
    free(logged);
}

static size_t memory_of(const logged_t *logged)
{
    return sizeof *logged + purge_pattern_memory(logged->pattern);
}

void pattern_log_destroy(pattern_log_t *log)
{
    for (logged_t *logged = log->newest, *older; logged; logged = older) {
        older = logged->older;
        destroy_logged(&logged->retired);
    }
}

static void forget_oldest(pattern_log_t *log, epochs_t *epochs)
{
    logged_t *oldest = log->oldest;
    /* In this order, since a reader looks at `forgotten` last. */
    if (oldest->record.sequence > log->forgotten)
        log->forgotten = oldest->record.sequence;
    *(oldest->newer ? &oldest->newer->older : &log->newest) = NULL;
    log->oldest = oldest->newer;
    log->count--;
    log->memory -= memory_of(oldest);
    epoch_retire_table(epochs, &oldest->retired, destroy_logged);
}

static void link_newest(pattern_log_t *log, logged_t *logged)
{
    logged->older = log->newest;
    *(log->oldest ? &log->newest->newer : &log->oldest) = logged;
    log->newest = logged;
    log->count++;
    log->memory += memory_of(logged);
}

void pattern_log_add(pattern_log_t *log, purge_pattern_t *pattern, const purge_log_record_t *record,
                     uint64_t max_memory, epochs_t *epochs)
{
    logged_t *logged = pattern ? calloc(1, sizeof *logged) : NULL;
    if (logged) {
        logged->record = *record;
        logged->pattern = pattern;
        link_newest(log, logged);
    } else {
        purge_pattern_free(pattern);
        log->forgotten = record->sequence;
    }
    while (log->oldest && (log->count > PATTERN_LOG_MAX_COUNT || log->memory > MAX(max_memory, MIN_MEMORY)))
        forget_oldest(log, epochs);
    log->latest = record->sequence;
}

void pattern_log_forget(pattern_log_t *log, uint64_t sequence, nanos_t when, epochs_t *epochs)
{
    while (log->oldest && log->oldest->record.sequence <= sequence && log->oldest->record.when <= when)
        forget_oldest(log, epochs);
}

purge_level_t pattern_log_level(const pattern_log_t *log, purge_matcher_t *matcher, uint64_t since)
{
    purge_level_t level = PURGE_NONE;
    for (const logged_t *at = log->newest; at && at->record.sequence > since && level != PURGE_HARD; at = at->older)
        if (at->record.level > level && purge_pattern_matches(at->pattern, matcher))
            level = at->record.level;
    return log->forgotten > since ? PURGE_HARD : level;
}
