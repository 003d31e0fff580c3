/* How `crema config` writes one value. */
#pragma once

#include "conf/reader.h"

/* The scalar as YAML that may stand as a key, as a value or in square brackets. It is in the scratch pool. */
const char *conf_spell(conf_reader_t *reader, conf_show_t show, const conf_node_t *node);
