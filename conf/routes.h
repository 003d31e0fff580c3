/* Routes as wholes: what depends on several of their keys, their origins, their names and their fingerprints. */
#pragma once

#include "conf/conf.h"
#include "conf/reader.h"

conf_read_t conf_read_later;   /* nothing: conf_link_routes looks up a route's origin */
conf_read_t conf_finish_route; /* conf_route_t: settles its action, and sorts its lists of names */

/* Completes every route, once the origins are read. `nodes` is the value of `routes`. */
bool conf_link_routes(conf_reader_t *reader, conf_t *conf, const conf_node_t *nodes);
