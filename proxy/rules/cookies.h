/* A route's `cookies`: which of a request's cookies the key, Vary and the origin get to see. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/fields.h"

typedef enum {
    COOKIES_ALL_KEPT,
    COOKIES_SOME_REMOVED,
    /* Origins differ over commas, spaces, dots and escapes, and one of them would find a cookie that the route removes
     * among those that it keeps. The request must pass uncached: MISS_AMBIGUOUS_COOKIE. */
    COOKIES_AMBIGUOUS,
} cookies_verdict_t;

/* Whether the route has a filter at all. */
static inline bool rules_filters_cookies(const conf_route_t *route)
{
    return route->cookies.has_keep || route->cookies.remove.count;
}

cookies_verdict_t rules_judge_cookies(const fields_t *fields, const conf_route_t *route);
/* Leaves the kept cookies in one field, evenly spaced, or no field if there are none. Returns all that were sent. */
slice_t rules_filter_cookies(fields_t *fields, const conf_route_t *route, arena_t *arena);

/* An origin that is not shown a cookie may set it anew, and so replace the client's session or token. In these two,
 * `sent` is what `rules_filter_cookies` returned. */

/* Whether the response sets cookies, and only such as the filter hid. */
bool rules_only_replaces_hidden_cookies(const fields_t *response, slice_t sent, const conf_route_t *route);
/* Removes each Set-Cookie for a cookie that the filter hid. */
void rules_spare_hidden_cookies(fields_t *response, slice_t sent, const conf_route_t *route);
