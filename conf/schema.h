/* Every key of the file, with its default and its bounds. */
#pragma once

#include "conf/reader.h"

/* The fields of conf_t. */
extern const conf_field_t conf_schema[];
/* The fields of conf_route_t. */
extern const conf_field_t conf_route_fields[];
