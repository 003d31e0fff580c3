/* Reads the map of named origins. */
#pragma once

#include "conf/reader.h"

conf_read_t conf_read_origins; /* conf_t's `origins` */
