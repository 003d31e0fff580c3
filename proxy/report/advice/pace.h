/* How much of the traffic advice may look at. Each look runs up a debt, in time, which the clock pays off. Up to a
 * burst everything is looked at; past it, the chance is halved at each further step of debt, and what is picked is
 * given the weight of what is not.
 *
 * Fetches are picked by their page, so that a page's variants are seen together. A page that is fetched all the time
 * is thinned at random instead, since it would swamp the sample or be missing from it. Each section of a site also has
 * a small allowance of its own, so that a quiet /account/ is seen beside a busy /blog/. */
#pragma once

#include <stdatomic.h>

#include "proxy/http/head.h"
#include "store/base/nanos.h"

enum { PACE_SECTIONS = 128, PACE_RECENT_PAGES = 256 };

/* Each is the time at which a debt will have been paid. Any thread may write them, and a lost update does no harm. */
typedef struct {
    _Atomic nanos_t samples, glances, sections[PACE_SECTIONS];
} advice_pace_t;

/* One worker's own. Zero it. */
typedef struct {
    uint32_t until_glance, skipped;
    uint64_t random;
    uint16_t recent_pages[PACE_RECENT_PAGES];
} advice_pacer_t;

/* How many fetches this one is to stand for, or 0 to leave it alone. */
uint32_t pace_pick_fetch(advice_pace_t *pace, advice_pacer_t *pacer, const request_head_t *request, uint64_t seed,
                         nanos_t now);
/* A sample's body has been hashed. */
void pace_count_bytes(advice_pace_t *pace, uint64_t size, nanos_t now);

/* All that most responses cost. */
static inline bool pace_wants_glance(advice_pacer_t *pacer)
{
    return pacer->until_glance-- == 0;
}

/* Call it when a glance is wanted. Returns how many responses it stands for. */
uint32_t pace_take_glance(advice_pace_t *pace, advice_pacer_t *pacer, nanos_t now);
