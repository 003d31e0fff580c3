/* Whether one route takes every request that another would. Where that is hard to tell, the answer is no. */
#pragma once

#include "conf/pool.h"
#include "conf/route.h"

/* A route's host and path, in the form in which they are compared. */
typedef struct {
    const conf_route_t *route;
    const char *name, *port; /* of the host; the port has its colon, or is "" */
    const char *paths;       /* a pattern with `*` that matches every path that the route does */
    bool is_exact;           /* and no other */
    const char *lowered;     /* `paths` in lower case */
} conf_reach_t;

conf_reach_t conf_reach_of(conf_pool_t *pool, const conf_route_t *route);
bool conf_reach_covers(const conf_reach_t *wide, const conf_reach_t *narrow);
