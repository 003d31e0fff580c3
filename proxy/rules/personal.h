/* What marks a request or a response as one visitor's own, beside Authorization and the names in `bypass`. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"

/* For `bypass.cookies_except`: whether any origin would find a cookie that the route names nowhere. */
bool rules_has_unlisted_cookie(slice_t cookies, const conf_route_t *route);

/* For `bypass.query`: whether any origin would find a parameter with one of these names. */
bool rules_has_parameter(slice_t target, const conf_strings_t *names);
/* The same for a query alone, with no question mark. */
bool rules_query_has_parameter(slice_t query, const conf_strings_t *names);

/* For `set_cookie: strip_unless_keyed`: whether the response gives a cookie of `key.cookies` another value than the
 * request had. The page was then made for the new value, and belongs under another key. */
bool rules_changes_keyed_cookie(const request_head_t *request, const response_head_t *response,
                                const conf_route_t *route);
