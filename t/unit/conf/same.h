/* Compares configurations by their structs, for the unit tests and the fuzz target of `crema config`. */
#pragma once

#include "conf/conf.h"

/* Names the first member that differs, or returns NULL. Places, warnings, presets' names and Redis's password aside. */
const char *conf_difference(const conf_t *a, const conf_t *b);
