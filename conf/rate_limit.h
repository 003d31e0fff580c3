/* Reads a route's `rate_limit.rate`. */
#pragma once

#include "conf/reader.h"

conf_read_t conf_read_rate; /* conf_rate_limit_t */
