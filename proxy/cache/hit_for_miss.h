/* Why a key was last not cached, kept in the store's table of miss reasons. /explain reports it. For a minute it also
 * acts as Varnish's hit-for-miss: requests for the key do not queue for a response that they could not share. */
#pragma once

#include "proxy/cache/fetch_plan.h"
#include "proxy/rules/scope.h"

typedef struct {
    miss_reason_t reason; /* MISS_NEVER_SEEN if there is no record */
    scope_t scope;
    bool is_beyond_ttl; /* the reason is about its lifetime, but a route's `ttl` does not apply to its status */
    nanos_t when;
} last_miss_t;

/* A recent record that holds for everyone gives way only to another such. */
void hit_for_miss_record(const fetch_plan_t *plan, miss_reason_t reason, scope_t scope, unsigned status);
/* Records that a response of SCOPE_ALIKE holds for requests just like this one. The table has no room for the names in
 * a Vary, so a request that has waited in vain says so for its own kind. */
void hit_for_miss_record_alike(const fetch_plan_t *plan, miss_reason_t reason);

/* Remembers something else about the key, which the caller's `subject` stands for. It is as lossy as the records. */
void hit_for_miss_note(const fetch_plan_t *plan, uint64_t subject);
bool hit_for_miss_has_note(const fetch_plan_t *plan, uint64_t subject, nanos_t within);

last_miss_t hit_for_miss_last(const store_t *store, slice_t key);
/* The record while it is recent enough to act on, and MISS_NONE after. */
last_miss_t hit_for_miss_recent(const fetch_plan_t *plan);
/* Whether that record says that this request's response could not be shared. */
bool hit_for_miss_covers(const fetch_plan_t *plan, last_miss_t recent);
