/* Advice on `cache.memory`, from the estimator's hit ratios at other sizes. */
#pragma once

#include "policy/sizing.h"
#include "proxy/report/advice/advice.h"

typedef struct {
    sizing_report_t sizing;
    uint64_t used;
    double storable_share; /* of recent requests: the estimator sees no others */
    double new_share;      /* of recent requests, those that brought a new entry */
} memory_facts_t;

void advise_on_memory(advice_list_t *list, const conf_cache_t *cache, const memory_facts_t *facts);
