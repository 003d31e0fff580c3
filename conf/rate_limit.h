/* Reads a route's `rate_limit`. Both fill a conf_rate_limit_t. */
#pragma once

#include "conf/reader.h"

conf_read_t conf_read_rate;
conf_read_t conf_finish_rate_limit;
