/* Reads a regular expression, with PCRE2. */
#pragma once

#include "conf/reader.h"
#include "conf/route.h"

conf_read_t conf_read_regex; /* conf_regex_t */

/* How many groups it captures; 0 if there is no expression. */
unsigned conf_regex_groups(const conf_regex_t *regex);
