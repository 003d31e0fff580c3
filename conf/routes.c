#include "conf/routes.h"

#include <stdlib.h>
#include <string.h>

#include "conf/fingerprint.h"
#include "conf/words.h"

enum { LONGEST_ORIGIN_NAME = 100 };

static bool read_origin(conf_reader_t *reader, const conf_field_t *field, const conf_child_t *entry,
                        conf_origin_t *origin)
{
    const char *name = entry->key->text, *section_key = reader->key;
    if (!conf_made_of(name, CONF_ALPHANUMERICS "_-.") || strlen(name) > LONGEST_ORIGIN_NAME)
        return CONF_REFUSE_VALUE(reader, entry->key, "cannot name an origin; use up to %d letters, digits, _, - and .",
                                 LONGEST_ORIGIN_NAME);
    if (strcmp(name, "servers") == 0 && entry->value->kind != CONF_NODE_MAP)
        return CONF_REFUSE(reader, entry->key, "\"servers\" belongs to a named origin; write it as in %s",
                           field->example);
    origin->name = conf_pool_copy(reader->pool, name, strlen(name));
    reader->key = conf_pool_format(reader->source.scratch, "%s.%s", section_key, name);
    conf_field_t section = {.fields = field->fields};
    bool read = conf_read_item(reader, &section, entry->value, origin);
    reader->key = section_key;
    return read;
}

CONF_READER(conf_read_origins)
{
    if (!conf_expect_map(reader, node, field->example))
        return false;
    conf_origin_t *origin = conf_pool_alloc(reader->pool, node->count * sizeof(*origin));
    memcpy(target, &(conf_list_t){origin, node->count}, sizeof(conf_list_t));
    for (const conf_child_t *entry = node->first; entry; entry = entry->next) {
        if (!read_origin(reader, field, entry, origin++))
            return false;
    }
    return true;
}

CONF_READER(conf_read_later)
{
    return true;
}

CONF_READER(conf_finish_health)
{
    return node->count == 0 || ((conf_health_t *)target)->path ||
           CONF_REFUSE(reader, node, "\"path\" is missing; add it, as in path: /healthz");
}

CONF_READER(conf_finish_ttl)
{
    ((conf_ttl_t *)target)->max = CONF_UNSET;
    if (!conf_node_get(node, "override"))
        ((conf_ttl_t *)target)->override = CONF_UNSET;
    return true;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Cache keys are built in a list's order, so lists with equal fingerprints must be equal item by item. */
static void sort_names(conf_strings_t *list)
{
    if (list->count == 0)
        return;
    const char **names = (const char **)list->items;
    size_t kept = 1;
    qsort(names, list->count, sizeof(*names), compare_names);
    for (size_t i = 1; i < list->count; i++) {
        if (strcmp(names[i], names[kept - 1]) != 0)
            names[kept++] = names[i];
    }
    list->count = kept;
}

CONF_READER(conf_finish_route)
{
    if (!conf_node_get(node, "stale_if_slow"))
        ((conf_route_t *)target)->stale_if_slow = CONF_UNSET;
    conf_route_t *route = target;
    route->timeouts = (conf_route_timeouts_t){CONF_UNSET, CONF_UNSET, CONF_UNSET, CONF_UNSET};
    conf_strings_t *lists[] = {
        &route->key.ignore_query,        &route->key.headers,    &route->key.cookies,
        &route->bypass.cookies,          &route->bypass.headers, &route->request_headers.remove,
        &route->response_headers.remove,
    };
    for (size_t i = 0; i < CONF_COUNT_OF(lists); i++)
        sort_names(lists[i]);
    return true;
}

typedef struct {
    conf_reader_t *reader;
    const conf_t *conf;
    conf_names_t *origins; /* NULL if every route gets the first origin */
    uint64_t *origin_fingerprints;
    conf_names_t *names;
} linker_t;

static bool find_origin(linker_t *linker, conf_route_t *route, const conf_node_t *name)
{
    const conf_t *conf = linker->conf;
    route->origin = conf->origins.items;
    if (!name || !linker->origins)
        return true;
    route->origin = conf_names_get(linker->origins, name->text);
    if (route->origin)
        return true;
    conf_guess_t guess = {.typed = name->text};
    for (size_t i = 0; i < conf->origins.count; i++)
        conf_guess_offer(&guess, conf->origins.items[i].name);
    linker->reader->key = "routes.origin";
    return CONF_REFUSE_VALUE(linker->reader, name, "is not the name of one of the origins; %s",
                             conf_guess_mend(&guess));
}

/* Names label metrics, so no two may be the same. */
static bool name_route(linker_t *linker, conf_route_t *route, const conf_node_t *given)
{
    conf_reader_t *reader = linker->reader;
    reader->key = "routes.name";
    if (given)
        return !conf_names_put(linker->names, route->name, route) ||
               CONF_REFUSE_VALUE(reader, given, "already names an earlier route; choose another name");
    route->name = conf_pool_format(reader->pool, "%s%s", route->host, route->path);
    while (conf_names_put(linker->names, route->name, route))
        route->name = conf_pool_format(reader->pool, "%s #%zu", route->name, route->index + 1);
    return true;
}

static conf_names_t *index_origins(conf_pool_t *pool, const conf_t *conf)
{
    conf_names_t *origins = conf_names_create(pool);
    for (size_t i = 0; i < conf->origins.count; i++)
        conf_names_put(origins, conf->origins.items[i].name, &conf->origins.items[i]);
    return origins;
}

static bool link_route(linker_t *linker, conf_route_t *route, const conf_node_t *node)
{
    route->index = (size_t)(route - linker->conf->routes.items);
    if (!find_origin(linker, route, conf_node_get(node, "origin")) ||
        !name_route(linker, route, conf_node_get(node, "name")))
        return false;
    route->origin_index = (size_t)(route->origin - linker->conf->origins.items);
    route->key_fingerprint = conf_key_fingerprint(route);
    route->fingerprint = conf_route_fingerprint(route, linker->origin_fingerprints[route->origin_index]);
    return true;
}

bool conf_link_routes(conf_reader_t *reader, conf_t *conf, const conf_node_t *nodes, bool any_origin)
{
    conf_pool_t *scratch = reader->source.scratch;
    linker_t linker = {
        .reader = reader,
        .conf = conf,
        .origins = any_origin ? NULL : index_origins(scratch, conf),
        .origin_fingerprints = conf_pool_alloc(scratch, conf->origins.count * sizeof(uint64_t)),
        .names = conf_names_create(scratch),
    };
    for (size_t i = 0; i < conf->origins.count; i++)
        linker.origin_fingerprints[i] = conf_origin_fingerprint(&conf->origins.items[i]);
    conf_child_t lone = {.value = nodes};
    conf_route_t *route = (conf_route_t *)conf->routes.items;
    for (const conf_child_t *child = nodes && nodes->kind == CONF_NODE_LIST ? nodes->first : &lone; child;
         child = child->next) {
        if (!link_route(&linker, route++, child->value))
            return false;
    }
    return true;
}
