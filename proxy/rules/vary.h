/* Choosing among a URL's stored responses (RFC 9111, section 4.1). A variant is opaque bytes that hold the names in a
 * response's Vary and the normalised values that its request had for them. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"

enum { VARY_MAX_NAMES = 64 };

/* False if Vary has a `*`, something that is no field name, or more than VARY_MAX_NAMES: such a response is not stored.
 */
bool rules_vary_is_usable(const response_head_t *response);
/* Whether its Vary is usable, and names anything but Accept-Encoding, Cookie and Authorization. */
bool rules_varies_among_anonymous(const response_head_t *response);

/* Empty if the response suits every request. One with a Content-Encoding varies on Accept-Encoding even if it does not
 * say so, and a 2xx does not vary on the route's `ignore_vary`. Vary must be usable. A 304 may change it, so compute
 * the variant again after a merge. */
slice_t rules_variant(const response_head_t *response, const request_head_t *request, const conf_route_t *route,
                      arena_t *arena);

/* Whether the stored response suits the request. It does whenever rules_variant_like gives the same bytes, and also
 * when its Content-Encoding or Content-Language shows that the origin would have chosen it. With NULL for
 * `stored`, it says whether some response of that variant might suit. */
bool rules_variant_matches(slice_t variant, const response_head_t *stored, const request_head_t *request,
                           arena_t *arena);

/* The variant that `request` would get from a response that varies on the same names. */
slice_t rules_variant_like(slice_t variant, const request_head_t *request, arena_t *arena);
/* Whether two variants are of responses that vary on the same names. */
bool rules_variants_vary_alike(slice_t a, slice_t b);
/* Whether it is for one value of Cookie or Authorization. */
bool rules_variant_is_personal(slice_t variant);
