#include "conf/covers.h"

#include <ctype.h>
#include <string.h>

#include "conf/words.h"

#define EVERY_PATH "/*"

/* Ranges are compared pair by pair. */
enum { MAX_RANGE_PAIRS = 4096 };

/* Whether each escape is of a byte past ASCII. Routes differ in whether they decode the others. */
static bool has_one_reading(const char *path)
{
    for (const char *at = path; (at = strchr(at, '%')); at++) {
        if (!isxdigit((unsigned char)at[1]) || at[1] < '8' || !isxdigit((unsigned char)at[2]))
            return false;
    }
    return true;
}

static void read_path(conf_pool_t *pool, conf_reach_t *reach, const char *path)
{
    reach->paths = strchr(path, '*') ? path : conf_pool_format(pool, "%s*", path);
    if (conf_made_of(path, "*"))
        reach->paths = EVERY_PATH;
    reach->is_exact = has_one_reading(path);
}

/* Understands the plain text after a ^, and a few ways to end there. */
static void read_regex(conf_pool_t *pool, conf_reach_t *reach, const char *regex)
{
    reach->paths = EVERY_PATH;
    reach->is_exact = strcmp(regex, ".*") == 0 || strcmp(regex, "^.*") == 0 || strcmp(regex, "^.*$") == 0;
    if (!conf_starts_with(regex, "^/") || strchr(regex, '|'))
        return;
    const char *start = regex + 1, *rest = start + strspn(start, CONF_ALPHANUMERICS "/-_~");
    bool is_whole = strcmp(rest, "$") == 0;
    reach->is_exact = is_whole || !*rest || strcmp(rest, ".*") == 0 || strcmp(rest, ".*$") == 0;
    /* A repeat makes the last character optional, even from behind a comment or an empty quotation. */
    bool is_last_doubtful = (*rest && strchr("?*{", *rest)) || conf_starts_with(rest, "(?#") ||
                            conf_starts_with(rest, "\\Q") || conf_starts_with(rest, "\\E");
    int size = (int)(rest - start) - is_last_doubtful;
    if (size)
        reach->paths = conf_pool_format(pool, "%.*s%s", size, start, is_whole ? "" : "*");
}

conf_reach_t conf_reach_of(conf_pool_t *pool, const conf_route_t *route)
{
    const char *bracket = strchr(route->host, ']');
    conf_reach_t reach = {.route = route, .port = strchrnul(bracket ? bracket : route->host, ':')};
    size_t size = (size_t)(reach.port - route->host);
    reach.name = conf_pool_copy(pool, route->host, size - (route->host[size - 1] == '.'));
    if (route->path_regex.text)
        read_regex(pool, &reach, route->path_regex.text);
    else
        read_path(pool, &reach, route->path);
    reach.lowered = conf_pool_lower(pool, reach.paths, strlen(reach.paths));
    return reach;
}

static bool covers_paths(const conf_reach_t *wide, const conf_reach_t *narrow)
{
    const char *regex = wide->route->path_regex.text, *other = narrow->route->path_regex.text;
    if (regex && other && strcmp(regex, other) == 0)
        return true;
    if (!wide->is_exact)
        return false;
    /* A guard behind a route for its own path still gets /ADMIN, but that is no reason to keep quiet. */
    bool any_case = wide->route->ignores_case;
    const char *outer = any_case ? wide->lowered : wide->paths, *inner = any_case ? narrow->lowered : narrow->paths;
    if (strcmp(outer, EVERY_PATH) == 0 || strcmp(outer, inner) == 0)
        return true;
    /* What follows a star could match the digits of an escape. */
    const char *star = strchr(outer, '*');
    return (!strchr(inner, '%') || (star && !star[1])) && conf_pattern_covers(outer, inner);
}

/* Both lists are sorted. */
static bool covers_methods(conf_strings_t wide, conf_strings_t narrow)
{
    size_t found = 0;
    for (size_t i = 0; i < wide.count && found < narrow.count; i++)
        found += strcmp(wide.items[i], narrow.items[found]) == 0;
    return wide.count == 0 || (narrow.count && found == narrow.count);
}

static bool covers_range(conf_ranges_t wide, const conf_range_t *narrow)
{
    for (size_t i = 0; i < wide.count; i++) {
        if (conf_range_covers(&wide.items[i], narrow))
            return true;
    }
    return false;
}

static bool covers_clients(conf_ranges_t wide, conf_ranges_t narrow)
{
    if (wide.count == 0 || narrow.count == 0 || wide.count * narrow.count > MAX_RANGE_PAIRS)
        return wide.count == 0;
    for (size_t i = 0; i < narrow.count; i++) {
        if (!covers_range(wide, &narrow.items[i]))
            return false;
    }
    return true;
}

bool conf_reach_covers(const conf_reach_t *wide, const conf_reach_t *narrow)
{
    const conf_route_t *a = wide->route, *b = narrow->route;
    return (a->scheme == CONF_MATCH_ANY_SCHEME || a->scheme == b->scheme) && covers_methods(a->methods, b->methods) &&
           covers_clients(a->clients, b->clients) && (!*wide->port || strcmp(wide->port, narrow->port) == 0) &&
           conf_pattern_covers(wide->name, narrow->name) && covers_paths(wide, narrow);
}
