/* What an expanded route does: the user's keys over the preset's, leaf by leaf, short of undoing what keeps one
 * visitor's pages from another. docs/configuration.md lists the exceptions. */
#pragma once

#include "conf/node.h"

/* Adds to `route` every key but the name and the conditions. `own` is valid. `is_last` marks the preset's route for
 * everything else. */
void conf_merge_settings(conf_pool_t *pool, conf_node_t *route, const conf_node_t *own, const conf_node_t *preset,
                         bool is_last);
