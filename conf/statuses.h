/* Readers of statuses, and of the maps that have them for keys. */
#pragma once

#include "conf/reader.h"

conf_read_t conf_read_redirect_status; /* unsigned */
conf_read_t conf_read_status_ttls;     /* conf_ttl_t's `status` */
conf_read_t conf_read_error_pages;     /* conf_route_t's `error_pages` */
