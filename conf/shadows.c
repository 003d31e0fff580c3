/* Comparing every pair of routes would take quadratic time. A route that covers another has a host that the other's
 * ends with, and a path whose fixed start and end are a start and an end of the other's. So each route is filed under a
 * hash of its host and the longer of those two, and a later route looks under each start and each end of its own path.
 * Each is also filed under its whole path, which finds a repeat among many that are alike. */
#include "conf/shadows.h"

#include <string.h>
#include <xxhash.h>

#include "conf/covers.h"
#include "conf/words.h"

/* A full bucket takes no more routes. That bounds the work, and can only lose a warning. */
enum { BUCKET_SIZE = 32, BUCKETS_PER_ROUTE = 8 };

typedef enum { BY_START, BY_END, BY_WHOLE } filing_t;

typedef struct entry {
    uint64_t hash;
    const conf_reach_t *reach;
    const struct entry *next;
    size_t count; /* of this one and the rest */
} entry_t;

typedef struct {
    conf_pool_t *pool;
    conf_names_t *hosts; /* of the routes filed */
    const entry_t **buckets;
    size_t bucket_count;
} files_t;

static uint64_t first_hash(const char *host, filing_t filing)
{
    return XXH64(host, strlen(host), filing);
}

static uint64_t next_hash(uint64_t hash, char byte)
{
    return XXH64(&byte, 1, hash);
}

static uint64_t whole_hash(const char *host, const conf_route_t *route)
{
    const char *text = route->path_regex.text ? route->path_regex.text : route->path;
    return XXH64(text, strlen(text), first_hash(host, BY_WHOLE));
}

static void file_under(files_t *files, uint64_t hash, const conf_reach_t *reach)
{
    const entry_t **bucket = &files->buckets[hash % files->bucket_count];
    size_t count = *bucket ? (*bucket)->count : 0;
    if (count == BUCKET_SIZE)
        return;
    entry_t *entry = conf_pool_alloc(files->pool, sizeof(*entry));
    *entry = (entry_t){hash, reach, *bucket, count + 1};
    *bucket = entry;
}

static void file(files_t *files, const conf_reach_t *reach)
{
    const char *paths = reach->lowered, *last_star = strrchr(paths, '*');
    size_t size = strlen(paths), start = strcspn(paths, "*"), end = last_star ? strlen(last_star + 1) : 0;
    /* Every path starts with a slash, though not every pattern does. */
    start -= start == 1;
    uint64_t hash = first_hash(reach->name, end > start ? BY_END : BY_START);
    for (size_t i = 0; i < (end > start ? end : start); i++)
        hash = next_hash(hash, paths[end > start ? size - 1 - i : i]);
    conf_names_put(files->hosts, reach->name, reach);
    file_under(files, whole_hash(reach->name, reach->route), reach);
    if (reach->is_exact)
        file_under(files, hash, reach);
}

static bool are_of_one_preset(const conf_route_t *a, const conf_route_t *b)
{
    return a->preset && b->preset && a->mark.line == b->mark.line && a->mark.column == b->mark.column;
}

typedef struct {
    const files_t *files;
    const conf_reach_t *reach;
    const conf_route_t *cover; /* the earliest so far */
} search_t;

static void look_under(search_t *search, uint64_t hash)
{
    const files_t *files = search->files;
    for (const entry_t *entry = files->buckets[hash % files->bucket_count]; entry; entry = entry->next) {
        const conf_route_t *route = entry->reach->route;
        if (entry->hash == hash && (!search->cover || route < search->cover) &&
            !are_of_one_preset(route, search->reach->route) && conf_reach_covers(entry->reach, search->reach))
            search->cover = route;
    }
}

static void look_at_host(search_t *search, const char *host)
{
    if (!conf_names_get(search->files->hosts, host))
        return;
    const char *paths = search->reach->lowered;
    uint64_t hash = first_hash(host, BY_START);
    look_under(search, whole_hash(host, search->reach->route));
    look_under(search, hash);
    for (const char *at = paths; *at && *at != '*'; at++)
        look_under(search, hash = next_hash(hash, *at));
    hash = first_hash(host, BY_END);
    for (size_t size = strlen(paths); size && paths[size - 1] != '*'; size--)
        look_under(search, hash = next_hash(hash, paths[size - 1]));
}

static const conf_route_t *find_cover(const files_t *files, const conf_reach_t *reach)
{
    search_t search = {files, reach, NULL};
    if (*reach->name != '*')
        look_at_host(&search, reach->name);
    char *wildcard = conf_pool_format(files->pool, "*%s", reach->name);
    for (char *dot = wildcard; (dot = strchr(dot, '.')); dot++) {
        dot[-1] = '*';
        look_at_host(&search, dot - 1);
    }
    look_at_host(&search, "*");
    return search.cover;
}

void conf_warn_of_shadows(conf_pool_t *scratch, const conf_t *conf)
{
    size_t count = conf->routes.count;
    files_t files = {scratch, conf_names_create(scratch), .bucket_count = count * BUCKETS_PER_ROUTE};
    files.buckets = conf_pool_alloc(scratch, files.bucket_count * sizeof(entry_t *));
    conf_reach_t *reaches = conf_pool_alloc(scratch, count * sizeof(*reaches));
    for (size_t i = 0; i < count; i++) {
        const conf_route_t *route = &conf->routes.items[i];
        reaches[i] = conf_reach_of(scratch, route);
        /* To put a route before a preset's is the way to change a part of it. Its last route stands for the whole. */
        bool is_part = i + 1 < count && are_of_one_preset(route, route + 1);
        const conf_route_t *cover = is_part ? NULL : find_cover(&files, &reaches[i]);
        if (!cover)
            file(&files, &reaches[i]);
        else
            conf_warn(conf->warnings, route->mark,
                      "routes: %s can never match, because %s on line %u comes first and takes all of its requests; "
                      "move it above that route, or take it out",
                      CONF_QUOTE(route->name), CONF_QUOTE(cover->name), cover->mark.line);
    }
}
