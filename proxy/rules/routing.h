/* Which route a request takes.
 *
 * Origins read one path in many ways (readings.h), and some take the method or the path from a header. So a request
 * has several readings, and each leads to a route:
 *
 *     they all lead to one route ------------------------------------------> that route
 *     one leads to a route that responds or redirects ---------------------> that route, `ambiguous`
 *     they differ over a route with `clients`, `methods` or `rewrite` -----> `refusal`
 *     they differ otherwise -----------------------------------------------> the eager reading's route, `ambiguous`
 *
 * Where no route guards, only the literal and the eager reading are tried. A reading that stops early leads to no
 * redirect: a route that adds a final slash would send "/tags/c%23/" to "/tags/c/". */
#pragma once

#include "conf/conf.h"
#include "proxy/net/address.h"
#include "proxy/rules/target.h"

typedef struct {
    const conf_route_t *route; /* NULL if none matches, or with a refusal */
    const char *refusal;       /* the sentence for a 400, or NULL */
    bool ambiguous;            /* its response must not be cached: MISS_AMBIGUOUS_PATH */
    bool depends_on_client;    /* a route with `clients` has matched the URL */
    slice_t path;              /* a reading that the route matches: the literal one, if that does */
    /* The last line of the key. It is empty unless other clients or methods have another route to an origin for this
     * URL, or none. Both sides of such a split have a line, so a reload that makes one leaves neither the old entries.
     */
    slice_t audience;
} route_match_t;

#define CHALLENGE_PREFIX "/.well-known/acme-challenge/"

/* Whether it is answered from `acme_challenges`, and so takes no route. */
static inline bool rules_is_challenge(const conf_t *conf, const request_head_t *request)
{
    return conf->acme_challenges && slice_starts_with(request->target, SLICE(CHALLENGE_PREFIX));
}

/* The request has been through `rules_forward`. A client of NULL is in no route's `clients`. */
route_match_t rules_route(const conf_t *conf, const request_head_t *request, const address_t *client, arena_t *arena);

/* The route by whose rules most of the URL's entries are made: the one that takes every client's GET, unless that
 * answers itself and one before it has an origin. NULL if none matches. */
const conf_route_t *rules_route_of_url(const conf_t *conf, const url_t *url, arena_t *arena);
/* The route whose requests look for that cache key, or NULL. */
const conf_route_t *rules_route_of_key(const conf_t *conf, slice_t key, arena_t *arena);
