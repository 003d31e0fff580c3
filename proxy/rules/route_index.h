/* Finds the routes that match a URL, in the file's order, at a cost that does not grow with their number.
 *
 *     the host's end --> the path's start --> the path's end --> a list of routes
 *
 * Each arrow is a trie. A route lies under the fixed text at those three places, which may be empty: "/img/" and ".jpg"
 * for a path that has a star between the two. A URL reaches a few lists, which are merged. The rest of a route (its
 * port, its scheme, text between two stars, its expression) is then checked one route at a time. */
#pragma once

#include "conf/conf.h"
#include "proxy/base/arena.h"
#include "proxy/rules/path_regex.h"
#include "proxy/rules/trie.h"

#define AUDIENCE_LINE "\naudience "

typedef struct indexed_route {
    const conf_route_t *route;
    bool is_restricted; /* by `clients` or `methods` */
    slice_t audience;   /* the line that sets its entries apart from other routes' (routing.h) */
    /* Private. */
    slice_t port, glob;
    size_t least_path_size;
    const struct indexed_route *next;
} indexed_route_t;

typedef struct route_index {
    /* Whether a client could gain by having its path or method read in another way than the origin will read it. */
    bool has_guards;
    trie_t hosts;
} route_index_t;

/* Sets `conf->route_index`, which lives in the pool and never changes. Call it once, before threads share `conf`. */
void route_index_build(conf_t *conf, conf_pool_t *pool);

static inline bool route_rewrites(const conf_route_t *route)
{
    return route->rewrite.strip_prefix || route->rewrite.path.text;
}

/* A URL as routes see it. The host is normalised, and the path is one reading (readings.h). */
typedef struct {
    bool secure;
    slice_t host, path;
} route_subject_t;

enum { ROUTE_WALK_USUAL_LISTS = 8 };

/* All private, and not to be copied. */
typedef struct {
    bool secure;
    slice_t port, path;
    regex_budget_t *budget;
    const indexed_route_t **lists, *usual_lists[ROUTE_WALK_USUAL_LISTS];
    size_t count, room;
} route_walk_t;

void route_walk_start(route_walk_t *walk, const route_index_t *index, const route_subject_t *subject,
                      regex_budget_t *budget, arena_t *arena);
/* The next route whose scheme, host and path match. NULL at the end, and once the budget is spent. */
const indexed_route_t *route_walk_next(route_walk_t *walk);
