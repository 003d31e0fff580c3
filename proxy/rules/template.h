/* Fills in `redirect.to` and `rewrite.path`. What a client sent is escaped for the place where it lands, so it cannot
 * end a header, join the host, begin a query or add a parameter. */
#pragma once

#include "conf/route.h"
#include "proxy/http/head.h"

typedef struct {
    bool secure;
    slice_t host, target;
    slice_t matched_path; /* the reading from which the groups are taken */
} template_values_t;

/* Fails if the client's part would climb out of a folder. The configuration lets none stand in the host. */
bool template_fill(const conf_template_t *template, const conf_regex_t *regex, const template_values_t *values,
                   arena_t *arena, slice_t *result);
/* The Location for a route that redirects, which fails likewise. */
bool template_redirect(const conf_route_t *route, const request_head_t *request, slice_t matched_path, arena_t *arena,
                       slice_t *location);

#define TEMPLATE_REFUSAL "The path would lead out of the place to which this route sends it."

/* Whether it says what the query is to be, by {query} or {target}. */
bool template_places_query(const conf_template_t *template);
/* Escapes spaces, control characters and bytes past ASCII. */
slice_t template_writable(slice_t text, arena_t *arena);
/* Escapes what a path cannot hold as it is, and makes it begin with just one slash. */
slice_t template_safe_path(slice_t path, arena_t *arena);
