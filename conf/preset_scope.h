/* Which requests an expanded route takes: those that both the user's route and the preset's would. */
#pragma once

#include "conf/reader.h"
#include "conf/route.h"

/* In both, `own` is what the user's route, `own_node`, was read into. */

/* Refuses a path that a preset's paths cannot be put under. */
bool conf_check_preset_scope(conf_reader_t *reader, const conf_node_t *own_node, const conf_route_t *own);
/* Adds the conditions to `route`. Returns false if no request meets those of both. */
bool conf_merge_scope(conf_pool_t *pool, conf_node_t *route, const conf_node_t *own_node, const conf_route_t *own,
                      const conf_node_t *preset);
