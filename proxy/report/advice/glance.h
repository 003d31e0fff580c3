/* A brief look at one response to a client. Unlike samples, glances take in hits too. */
#pragma once

#include "proxy/exchange/exchange.h"
#include "proxy/report/advice/advice.h"
#include "proxy/report/advice/memory.h"
#include "proxy/report/advice/place.h"

enum { GLANCE_COUNT = 512 };

typedef struct {
    uint64_t route; /* from `route_id` */
    nanos_t at;
    const char *app; /* the preset whose application it gave away, or NULL */
    uint32_t weight; /* how many responses it stands for; 0 if it is here only for `app` */
    bool is_hit, is_storable, is_uncompressed;
    place_url_t place;
} glance_t;

/* All but its weight. */
glance_t glance_at(const exchange_t *exchange);

/* Advises on compression and presets, and fills in the shares in `memory`. It reorders the glances. */
void advise_from_glances(advice_list_t *list, const conf_t *conf, glance_t *glances, size_t count,
                         memory_facts_t *memory);
