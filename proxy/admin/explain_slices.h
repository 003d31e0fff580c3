/* What /explain says of an object that is kept in slices. */
#pragma once

#include <jansson.h>

#include "proxy/cache/select.h"

typedef enum { SLICES_ALL_STORED, SLICES_MISSING, SLICES_SKIPPED } slices_state_t;

/* Of the slices that the plan's request wants. `found` has their head. */
slices_state_t explain_slices_state(const fetch_plan_t *plan, const conf_t *conf, const found_t *found, arena_t *arena);
/* Gives the variant the object's `size`, and `slices`. */
void explain_slices(json_t *variant, const fetch_plan_t *plan, const found_t *found, arena_t *arena);
