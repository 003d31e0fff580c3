/* Matches a route's `path_regex`, in bounded time. */
#pragma once

#include "conf/pool.h"
#include "conf/route.h"
#include "store/base/slice.h"

enum { PATH_REGEX_GROUPS = 10 };

/* The work of all the matches that one request needs. Start with a zeroed one. */
typedef struct {
    size_t steps;
    bool is_spent; /* a match was given up, so "no" meant nothing */
} regex_budget_t;

/* `groups` may be NULL. Otherwise it gets PATH_REGEX_GROUPS parts of the path, with no data for those that are unset.
 */
bool path_regex_matches(const conf_regex_t *regex, slice_t path, regex_budget_t *budget, slice_t *groups);
/* Text with which every path that matches begins. It is empty unless the expression plainly starts with some. */
slice_t path_regex_prefix(const conf_regex_t *regex, conf_pool_t *pool);
