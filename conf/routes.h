/* Origins and routes as wholes: reading them, joining them, and the routes' names and fingerprints. */
#pragma once

#include "conf/conf.h"
#include "conf/reader.h"

conf_read_t conf_read_origins;  /* conf_t's `origins` */
conf_read_t conf_read_later;    /* nothing: conf_link_routes looks up a route's origin */
conf_read_t conf_finish_health; /* conf_health_t */
conf_read_t conf_finish_ttl;    /* conf_ttl_t */
conf_read_t conf_finish_route;  /* conf_route_t: sorts its lists of names */

/* Completes every route, once the origins are final. `nodes` is the value of `routes`, or NULL if there is none. With
 * `any_origin`, every route gets the first origin, whichever one it names. */
bool conf_link_routes(conf_reader_t *reader, conf_t *conf, const conf_node_t *nodes, bool any_origin);
