/* Parses YAML into nodes, with its aliases, merge keys and variables resolved and no key repeated. An alias shares its
 * node, and the limits count what it stands for, so any walk of the tree is quick. */
#pragma once

#include "conf/node.h"
#include "conf/source.h"

/* Parses what conf_decode returned, into the source's scratch pool. Returns NULL after an error. */
const conf_node_t *conf_tree_parse(const conf_source_t *source, const char *text);
