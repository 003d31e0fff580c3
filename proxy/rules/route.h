/* What a route does to the requests that it sends to an origin. routing.h chooses the route. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"
#include "proxy/rules/miss_reason.h"

typedef enum { OVERRIDE_NONE = 0, OVERRIDE_METHOD = 1, OVERRIDE_URL = 2 } override_t;

/* Which part of the request line some origins take from a field of that name. */
override_t rules_override(slice_t name);

/* Why the request must go to the origin without a look in the cache, or MISS_NONE. MISS_METHOD is given only if
 * there is no other reason. Call it before the route's edits, which may remove what it looks for. */
miss_reason_t rules_bypass(const request_head_t *request, const conf_route_t *route);

/* Whether the edits remove or replace a field of that name. */
bool rules_edits_name(const conf_header_edits_t *edits, slice_t name);
/* Removes, then sets. The fields borrow from the configuration afterwards. */
void rules_edit_fields(fields_t *fields, const conf_header_edits_t *edits, arena_t *arena);
