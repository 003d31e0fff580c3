/* Readers of header edits, and of the names in `key` and `bypass`. */
#pragma once

#include "conf/reader.h"

conf_read_t conf_read_header_name;       /* const char *, in lower case */
conf_read_t conf_read_cookie_pattern;    /* const char * */
conf_read_t conf_read_parameter_pattern; /* const char * */
conf_read_t conf_read_removed_header;    /* const char *, in lower case */
conf_read_t conf_read_request_set;       /* conf_route_t: its `request_headers.set` and `origin_host` */
conf_read_t conf_read_response_set;      /* conf_route_t: its `response_headers.set` */
