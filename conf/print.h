/* Prints a configuration as YAML, for `crema config`. Loading that gives the same configuration, from any folder. */
#pragma once

#include "conf/reader.h"

/* `root` has the flags in it and the presets expanded, and has been read without an error. The text is in the
 * configuration's pool. */
const char *conf_print(conf_reader_t *reader, const conf_node_t *root);
