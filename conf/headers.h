/* Readers of header edits, and of a route's lists of names. */
#pragma once

#include "conf/reader.h"

conf_read_t conf_read_header_name;       /* const char *, in lower case */
conf_read_t conf_read_ignored_vary;      /* const char *, in lower case */
conf_read_t conf_read_method;            /* const char *, in upper case */
conf_read_t conf_read_upgrade;           /* const char *, in lower case */
conf_read_t conf_read_cookie_pattern;    /* const char * */
conf_read_t conf_read_parameter_pattern; /* const char * */
conf_read_t conf_read_removed_header;    /* const char *, in lower case */
conf_read_t conf_read_request_set;       /* conf_route_t: its `request_headers.set` and `origin_host` */
conf_read_t conf_read_response_set;      /* conf_route_t: its `response_headers.set` */
