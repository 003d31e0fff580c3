/* Maps Location and Content-Location from the origin's URLs back to the client's. It is done once, as a response
 * arrives, so hits and invalidation see the result. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"

/* `request` is the client's, and `origin_target` what the origin was asked for. It does nothing unless the route
 * rewrites the path or the Host. The new values are in the arena. */
void rules_map_locations(fields_t *fields, const conf_route_t *route, const request_head_t *request,
                         slice_t origin_target, arena_t *arena);
