/* Hosts, request targets and URLs. Results borrow from the input where they can, and from the arena otherwise. */
#pragma once

#include "proxy/http/head.h"

typedef struct {
    bool secure;
    slice_t host;   /* normalised */
    slice_t target; /* valid, and begins with a slash */
} url_t;

/* Turns a Host value into lower case, without the scheme's default port. Fails for anything but a name, an IPv4
 * address or a bracketed IPv6 address, each with an optional port. */
bool rules_normalise_host(slice_t text, bool secure, arena_t *arena, slice_t *host);
/* A normalised host without its port. */
slice_t rules_host_name(slice_t host);

/* Whether it is "*", or begins with a slash and has no control character, space or fragment. */
bool rules_target_is_valid(slice_t target);
/* A target without its query. */
slice_t rules_target_path(slice_t target);
/* Resolves "." and ".." in a path that begins with a slash (RFC 3986, section 5.2.4). */
slice_t rules_remove_dot_segments(slice_t path, arena_t *arena);
/* The same, into room for the path. Returns the place after the result. */
char *rules_put_without_dot_segments(char *out, slice_t path);

/* Splits an absolute http or https URL, dropping its fragment. Fails if it has user information. */
bool rules_split_url(slice_t text, arena_t *arena, url_t *url);
/* The sentence for an operator whose URL that function has refused. */
const char *rules_url_fault(slice_t text, arena_t *arena);

typedef enum { REFERENCE_INVALID, REFERENCE_SAME_ORIGIN, REFERENCE_OTHER_ORIGIN } reference_t;

/* Resolves a Location or Content-Location value against the request's URL. */
reference_t rules_resolve(const request_head_t *request, slice_t reference, arena_t *arena, url_t *url);
