/* Routes from YAML, for the tests of choosing and rewriting them. */
#pragma once

#include "proxy/rules/routing.h"

/* Loads that list of routes, beside the origins "app" (http://10.0.0.1:3000 and http://[fd00::1]) and "tls"
 * (https://inner.example), and indexes it. It lasts until the next call. */
const conf_t *routes_load(const char *yaml);
/* Has the form of a cmocka teardown, and calls `heads_release` too. */
int routes_release(void **state);

/* "[METHOD ][SCHEME://HOST]TARGET", and then fields on lines of their own. The rest is as `heads_request` has it. */
request_head_t *routes_request(const char *text);
/* `client` is an IPv4 address, or NULL. */
route_match_t routes_match(const request_head_t *request, const char *client);
