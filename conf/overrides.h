/* Puts the flags' values into the file's tree. */
#pragma once

#include "conf/flags.h"
#include "conf/reader.h"

/* Returns the new tree, or NULL after an error. What a flag replaces must be valid too. */
const conf_node_t *conf_override(conf_reader_t *reader, const conf_node_t *root, const conf_flags_t *flags);
