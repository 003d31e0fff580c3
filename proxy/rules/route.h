/* Which route a request takes, and what the route does to it. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"
#include "proxy/rules/miss_reason.h"

typedef struct {
    const conf_route_t *route; /* NULL if none matches */
    /* Origins differ over dot segments, escapes, backslashes and semicolons. If the route depends on how they are read,
     * it is the route of the fully decoded path, and the request must pass uncached: MISS_AMBIGUOUS_PATH. */
    bool ambiguous;
} route_match_t;

/* The first route that matches a normalised host and a valid target. */
route_match_t rules_route(const conf_t *conf, bool secure, slice_t host, slice_t target, arena_t *arena);

/* Why the request must go to the origin without a look in the cache, or MISS_NONE. MISS_METHOD is given only if
 * there is no other reason. Call it before the route's edits, which may remove what it looks for. */
miss_reason_t rules_bypass(const request_head_t *request, const conf_route_t *route);

/* Whether the edits remove or replace a field of that name. */
bool rules_edits_name(const conf_header_edits_t *edits, slice_t name);
/* Removes, then sets. The fields borrow from the configuration afterwards. */
void rules_edit_fields(fields_t *fields, const conf_header_edits_t *edits, arena_t *arena);
