/* Which requests a listener to the feed wants. */
#pragma once

#include "proxy/report/access_line.h"

enum { FILTER_MAX_TEXTS = 16, FILTER_STATUSES = 1000 };

typedef struct {
    slice_t items[FILTER_MAX_TEXTS];
    size_t count;
} filter_texts_t;

/* A request must pass each kind of test that is given, with any of its values. A zeroed filter passes all. It borrows
 * its texts. */
typedef struct {
    bool by_outcome, outcomes[OUTCOME_COUNT];
    bool by_reason, reasons[MISS_REASON_COUNT], causes[CAUSE_COUNT]; /* no request has both */
    bool by_status, statuses[FILTER_STATUSES];
    filter_texts_t routes, hosts, prefixes;
} request_filter_t;

/* Adds one parameter of GET /requests. Returns NULL, or a sentence in the arena that says what is wrong with it. */
const char *request_filter_add(request_filter_t *filter, slice_t name, slice_t value, const conf_t *conf,
                               arena_t *arena);
/* Copies its texts, and returns the one block that now holds them, for the caller to free. */
void *request_filter_own_texts(request_filter_t *filter);
bool request_filter_passes(const request_filter_t *filter, exchange_t *exchange);
