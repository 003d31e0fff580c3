/* Between the client's URLs and the origin's, for a route with `rewrite` or a Host of its own. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"

/* The target to ask the origin for in place of `target`, which is the request's or its key's. Fails if the result
 * would have a ".." in it. */
bool rules_rewrite(const conf_route_t *route, const request_head_t *request, slice_t target, arena_t *arena,
                   slice_t *rewritten);

/* The target that a client would send for the origin to get `at_origin`, if the route has one. `request` is one that
 * the route has taken, and gives whatever the rewrite drops. */
bool rules_undo_rewrite(const conf_route_t *route, const request_head_t *request, slice_t at_origin, arena_t *arena,
                        slice_t *target);
