/* Routes as their author wrote them, with no default added, no preset expanded and no variable replaced. Advice starts
 * from these, so that what it offers can be pasted in their place. */
#pragma once

#include "conf/conf.h"
#include "conf/node.h"

/* The node as one line of YAML, with its aliases written out. The text is in the pool. */
const char *conf_write_line(conf_pool_t *pool, const conf_node_t *node);

/* Sets each route's `written`. `given` is the list of routes before its presets were expanded. */
void conf_keep_written_routes(conf_t *conf, const conf_node_t *given, conf_pool_t *scratch);
