#include "conf/cookie_checks.h"

#include <string.h>

#include "conf/words.h"

static bool has_name(conf_strings_t patterns, const char *name)
{
    for (size_t i = 0; i < patterns.count; i++) {
        if (conf_pattern_covers(patterns.items[i], name))
            return true;
    }
    return false;
}

static bool edits_cookie(const conf_header_edits_t *edits)
{
    for (size_t i = 0; i < edits->set.count; i++) {
        if (strcmp(edits->set.items[i].name, "cookie") == 0)
            return true;
    }
    return has_name(edits->remove, "cookie");
}

/* To remove a few cookies by name says nothing of the session's, which still reaches the origin. */
static bool minds_cookies(const conf_route_t *route)
{
    bool filters =
        route->cookies.has_keep || has_name(route->cookies.remove, "*") || edits_cookie(&route->request_headers);
    bool keys = route->key.cookies.count || has_name(route->key.headers, "cookie");
    const conf_bypass_t *bypass = &route->bypass;
    return filters || keys || bypass->cookies.count || bypass->has_cookies_except ||
           has_name(bypass->headers, "cookie");
}

static bool may_store(const conf_route_t *route)
{
    return route->origin && route->cache && route->ttl.max != 0 &&
           (route->methods.count == 0 || has_name(route->methods, "GET") || has_name(route->methods, "HEAD"));
}

/* The key that gives responses a lifetime that their origin did not, or NULL. */
static const char *inventing_key(const conf_ttl_t *ttl)
{
    if (ttl->override > 0)
        return "ttl.override";
    if (ttl->fallback > 0 && ttl->override == CONF_UNSET)
        return "ttl.default";
    for (size_t i = 0; i < ttl->status.count; i++) {
        /* The other errors are not stored for a request with cookies. */
        unsigned status = ttl->status.items[i].status;
        if (ttl->status.items[i].lifetime > 0 && (status < 400 || status == 404 || status == 410))
            return "ttl.status";
    }
    return NULL;
}

static bool is_filtered_out(const conf_cookies_t *filter, const char *name)
{
    return filter->has_keep ? !strchr(name, '*') && !has_name(filter->keep, name) : has_name(filter->remove, name);
}

void conf_warn_of_cookies(conf_warnings_t *warnings, const conf_route_t *route)
{
    const char *key = may_store(route) && !minds_cookies(route) ? inventing_key(&route->ttl) : NULL;
    if (key)
        conf_warn(warnings, route->mark,
                  "routes.%s: this lifetime applies to requests with %s too, so a response made for one visitor "
                  "may be served to all; use cookies: {keep: []} if the origin needs no cookie here, or else bypass: "
                  "{cookies: [\"*\"]}, or the session cookie's name for the *",
                  key, route->cookies.remove.count ? "other cookies than those in cookies.remove" : "cookies");
    for (size_t i = 0; i < route->key.cookies.count && i < CONF_MAX_WARNINGS; i++) {
        const char *name = route->key.cookies.items[i];
        if (is_filtered_out(&route->cookies, name))
            conf_warn(warnings, route->mark,
                      "routes.key.cookies: %s reaches neither the key nor the origin, because the route's filter "
                      "removes it; %s",
                      CONF_QUOTE(name),
                      route->cookies.has_keep ? "add it to cookies.keep" : "take it out of cookies.remove");
    }
}
