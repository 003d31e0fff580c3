/* Warns of a route that may give one visitor what the origin made for another's cookies. */
#pragma once

#include "conf/route.h"
#include "conf/warnings.h"

void conf_warn_of_cookies(conf_warnings_t *warnings, const conf_route_t *route);
