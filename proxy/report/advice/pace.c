#include "proxy/report/advice/pace.h"

#include <xxhash.h>

#include "policy/mix.h"
#include "proxy/base/memory.h"
#include "proxy/report/advice/place.h"
#include "proxy/rules/target.h"

/* Another set of pages is picked this often. */
#define ROTATION (10 * MINUTE)
/* 20 MB a second. */
#define BYTE_COST 50

typedef struct {
    nanos_t cost;
    unsigned burst, step; /* in looks */
    unsigned most_halvings;
} budget_t;

static const budget_t of_samples = {5 * MILLISECOND, 4096, 128, 16};
static const budget_t of_section = {2 * SECOND, 16, 2, 16};
static const budget_t of_glances = {10 * MILLISECOND, 2048, 128, 12};

static unsigned halvings(const budget_t *budget, _Atomic nanos_t *paid_at, nanos_t now)
{
    nanos_t excess = atomic_load_explicit(paid_at, memory_order_relaxed) - now - budget->burst * budget->cost;
    return excess <= 0 ? 0 : (unsigned)MIN(1 + excess / (budget->step * budget->cost), budget->most_halvings);
}

static void charge(const budget_t *budget, _Atomic nanos_t *paid_at, nanos_t cost, nanos_t now)
{
    nanos_t most = now + (budget->burst + budget->step * budget->most_halvings) * budget->cost;
    nanos_t before = atomic_load_explicit(paid_at, memory_order_relaxed);
    atomic_store_explicit(paid_at, MIN(MAX(before, now) + cost, most), memory_order_relaxed);
}

static uint32_t lot_of(advice_pacer_t *pacer, slice_t path, uint64_t seed)
{
    uint64_t page = XXH3_64bits_withSeed(path.data, path.size, seed);
    uint16_t *recent = &pacer->recent_pages[(page >> 32) % PACE_RECENT_PAGES], tag = (uint16_t)(page >> 48);
    bool is_hot = *recent == tag;
    *recent = tag;
    return is_hot ? (uint32_t)mix_next(&pacer->random) : (uint32_t)page;
}

uint32_t pace_pick_fetch(advice_pace_t *pace, advice_pacer_t *pacer, const request_head_t *request, uint64_t seed,
                         nanos_t now)
{
    const budget_t *budget = &of_samples;
    _Atomic nanos_t *paid_at = &pace->samples;
    unsigned level = halvings(budget, paid_at, now);
    if (level) {
        slice_t path = rules_target_path(request->target);
        _Atomic nanos_t *section = &pace->sections[place_hash(place_section(path)) % PACE_SECTIONS];
        unsigned own_level = halvings(&of_section, section, now);
        if (own_level < level) {
            budget = &of_section;
            paid_at = section;
            level = own_level;
        }
        if (lot_of(pacer, path, seed + (uint64_t)(now / ROTATION)) % (1U << level))
            return 0;
    }
    charge(budget, paid_at, budget->cost, now);
    return 1U << level;
}

void pace_count_bytes(advice_pace_t *pace, uint64_t size, nanos_t now)
{
    charge(&of_samples, &pace->samples, (nanos_t)size * BYTE_COST, now);
}

uint32_t pace_take_glance(advice_pace_t *pace, advice_pacer_t *pacer, nanos_t now)
{
    uint32_t weight = pacer->skipped + 1;
    charge(&of_glances, &pace->glances, of_glances.cost, now);
    /* At random, or it could keep step with a client that asks for the same URLs in turn. */
    pacer->until_glance = pacer->skipped = mix_below(&pacer->random, 1U << halvings(&of_glances, &pace->glances, now));
    return weight;
}
