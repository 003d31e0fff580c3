#include "proxy/rules/route_index.h"

#include <assert.h>
#include <inttypes.h>
#include <xxhash.h>

#include "proxy/rules/readings.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/target.h"

/* Each is a trie of the paths' starts. */
typedef struct {
    trie_t exact, in_any_case;
} path_routes_t;

/* The value in the trie of hosts. */
typedef struct {
    path_routes_t of_name, of_longer_names;
} host_routes_t;

typedef struct {
    slice_t name, port;
} site_t;

static site_t site_of(slice_t host, slice_t default_port)
{
    slice_t name = rules_host_name(host);
    site_t site = {name, name.size < host.size ? slice_after(host, name.size + 1) : default_port};
    /* With final dots it is the same name to most origins. */
    while (site.name.size > 1 && site.name.data[site.name.size - 1] == '.')
        site.name.size--;
    return site;
}

static bool is_guard(const indexed_route_t *entry)
{
    return entry->is_restricted || entry->route->action != CONF_ACTION_ORIGIN || route_rewrites(entry->route);
}

/* Snapshots hold this in their keys. It is a sum, so that the order of a list does not matter. */
static slice_t audience_of(const conf_route_t *route, conf_pool_t *pool)
{
    uint64_t sum = XXH64(route->origin->name, strlen(route->origin->name), 0);
    for (size_t i = 0; i < route->methods.count; i++)
        sum += XXH64(route->methods.items[i], strlen(route->methods.items[i]), 1);
    for (size_t i = 0; i < route->clients.count; i++)
        sum += XXH64(route->clients.items[i].prefix, CONF_IPV6_SIZE, 2 + route->clients.items[i].bits);
    return slice_of(conf_pool_format(pool, AUDIENCE_LINE "%016" PRIx64, sum));
}

static slice_t pattern_of(const indexed_route_t *entry, conf_pool_t *pool)
{
    arena_t scratch = {0};
    slice_t written = slice_of(entry->route->path);
    slice_t pattern = is_guard(entry) ? reading_of_pattern(written, &scratch) : reading_literal(written, &scratch);
    if (entry->route->ignores_case)
        pattern = syntax_lower(pattern, &scratch);
    pattern.data = conf_pool_copy(pool, pattern.data, pattern.size);
    arena_free(&scratch);
    return pattern;
}

typedef struct {
    slice_t start, end;
} ends_t;

/* Leaves in the entry whatever its path asks for beyond those. */
static ends_t take_fixed_ends(indexed_route_t *entry, conf_pool_t *pool)
{
    if (entry->route->path_regex.text)
        return (ends_t){path_regex_prefix(&entry->route->path_regex, pool), SLICE("")};
    slice_t pattern = pattern_of(entry, pool);
    const char *first = memchr(pattern.data, '*', pattern.size), *last = memrchr(pattern.data, '*', pattern.size);
    if (!first)
        return (ends_t){pattern.size > 1 ? pattern : SLICE(""), SLICE("")};
    if (first != last)
        entry->glob = pattern;
    ends_t ends = {slice_first(pattern, (size_t)(first - pattern.data)),
                   slice_after(pattern, (size_t)(last + 1 - pattern.data))};
    entry->least_path_size = ends.start.size + ends.end.size;
    return ends;
}

/* Puts it at the front of its list. */
static void add(route_index_t *index, indexed_route_t *entry, conf_pool_t *pool)
{
    site_t site = site_of(slice_of(entry->route->host), SLICE(""));
    entry->port = site.port;
    bool is_wildcard = syntax_skip(&site.name, SLICE("*"));
    host_routes_t *host = trie_add(&index->hosts, TRIE_SUFFIXES, site.name, sizeof *host, pool);
    ends_t ends = take_fixed_ends(entry, pool);
    path_routes_t *paths = is_wildcard ? &host->of_longer_names : &host->of_name;
    trie_t *starts = entry->route->ignores_case ? &paths->in_any_case : &paths->exact;
    trie_t *endings = trie_add(starts, TRIE_PREFIXES, ends.start, sizeof *endings, pool);
    const indexed_route_t **list = trie_add(endings, TRIE_SUFFIXES, ends.end, sizeof(indexed_route_t *), pool);
    entry->next = *list;
    *list = entry;
}

/* Whether some reading of a path or a method could take a request away from a guard. That needs a route which looks at
 * either: the guard itself, one before it, or one that is all there is for those whom a restricted route turns away. */
static bool can_be_dodged(const indexed_route_t *entries, size_t count)
{
    bool has_looked = false, has_turned_away = false;
    for (const indexed_route_t *entry = entries; entry < entries + count; entry++) {
        const conf_route_t *route = entry->route;
        has_looked |= route->methods.count || route->path_regex.text || strcmp(route->path, "/") != 0;
        if (has_looked && (is_guard(entry) || has_turned_away))
            return true;
        has_turned_away |= entry->is_restricted && route->origin;
    }
    return false;
}

void route_index_build(conf_t *conf, conf_pool_t *pool)
{
    assert(!conf->route_index);
    route_index_t *index = conf_pool_alloc(pool, sizeof *index);
    indexed_route_t *entries = conf_pool_alloc(pool, conf->routes.count * sizeof *entries);
    for (size_t i = conf->routes.count; i-- > 0;) {
        const conf_route_t *route = &conf->routes.items[i];
        entries[i] = (indexed_route_t){route, route->clients.count || route->methods.count,
                                       .audience = route->origin ? audience_of(route, pool) : SLICE("")};
        add(index, &entries[i], pool);
    }
    index->has_guards = can_be_dodged(entries, conf->routes.count);
    conf->route_index = index;
}

static void add_list(route_walk_t *walk, const indexed_route_t *list, arena_t *arena)
{
    if (walk->count == walk->room) {
        walk->room *= 2;
        walk->lists = memcpy(arena_alloc(arena, walk->room * sizeof(indexed_route_t *)), walk->lists,
                             walk->count * sizeof(indexed_route_t *));
    }
    walk->lists[walk->count++] = list;
}

static void add_lists(route_walk_t *walk, const trie_t *starts, bool in_any_case, arena_t *arena)
{
    trie_walk_t by_start = {starts, TRIE_PREFIXES, walk->path, in_any_case};
    for (const trie_t *endings; (endings = trie_next(&by_start, NULL));) {
        trie_walk_t by_end = {endings, TRIE_SUFFIXES, walk->path, in_any_case};
        for (const indexed_route_t *const *list; (list = trie_next(&by_end, NULL));)
            add_list(walk, *list, arena);
    }
}

static void add_lists_for_path(route_walk_t *walk, const path_routes_t *paths, arena_t *arena)
{
    add_lists(walk, &paths->exact, false, arena);
    if (!trie_is_empty(&paths->in_any_case))
        add_lists(walk, &paths->in_any_case, true, arena);
}

void route_walk_start(route_walk_t *walk, const route_index_t *index, const route_subject_t *subject,
                      regex_budget_t *budget, arena_t *arena)
{
    site_t site = site_of(subject->host, subject->secure ? SLICE("443") : SLICE("80"));
    walk->secure = subject->secure;
    walk->port = site.port;
    walk->path = subject->path;
    walk->budget = budget;
    walk->lists = walk->usual_lists;
    walk->count = 0;
    walk->room = ROUTE_WALK_USUAL_LISTS;
    trie_walk_t by_host = {&index->hosts, TRIE_SUFFIXES, site.name, false};
    bool is_whole;
    for (const host_routes_t *host; (host = trie_next(&by_host, &is_whole));) {
        add_lists_for_path(walk, &host->of_longer_names, arena);
        if (is_whole)
            add_lists_for_path(walk, &host->of_name, arena);
    }
}

/* The entries are one array, so their addresses give their order. */
static const indexed_route_t *take_earliest(route_walk_t *walk)
{
    size_t earliest = 0;
    for (size_t i = 1; i < walk->count; i++)
        if (walk->lists[i] < walk->lists[earliest])
            earliest = i;
    const indexed_route_t *entry = walk->lists[earliest];
    walk->lists[earliest] = entry->next ? entry->next : walk->lists[--walk->count];
    return entry;
}

static bool matches_otherwise(const route_walk_t *walk, const indexed_route_t *entry)
{
    const conf_route_t *route = entry->route;
    return route->scheme != (walk->secure ? CONF_MATCH_HTTP : CONF_MATCH_HTTPS) &&
           (!entry->port.size || slice_equal(entry->port, walk->port)) && walk->path.size >= entry->least_path_size &&
           (!entry->glob.size ||
            syntax_glob(entry->glob, walk->path, route->ignores_case ? MATCH_IN_ANY_CASE : MATCH_EXACTLY)) &&
           (!route->path_regex.text || path_regex_matches(&route->path_regex, walk->path, walk->budget, NULL));
}

const indexed_route_t *route_walk_next(route_walk_t *walk)
{
    while (walk->count && !walk->budget->is_spent) {
        const indexed_route_t *entry = take_earliest(walk);
        if (matches_otherwise(walk, entry))
            return entry;
    }
    return NULL;
}
