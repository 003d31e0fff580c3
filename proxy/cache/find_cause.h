/* Tells why a look-up found nothing to serve. */
#pragma once

#include "proxy/cache/select.h"
#include "proxy/exchange/miss_cause.h"
#include "proxy/rules/cache_status.h"

/* `forward` is what Cache-Status will say of `found`. It takes no lock. The store's records of what it dropped are
 * lossy, so an entry that went long ago counts as new. */
miss_cause_t find_cause(const fetch_plan_t *plan, const found_t *found, forward_t forward);
