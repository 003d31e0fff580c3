/* Warns of routes that can never match, because an earlier one takes all that they would. */
#pragma once

#include "conf/conf.h"

void conf_warn_of_shadows(conf_pool_t *scratch, const conf_t *conf);
