#include "conf/presets.h"

#include <string.h>

#include "conf/conf.h"
#include "conf/preset_merge.h"
#include "conf/preset_scope.h"
#include "conf/schema.h"
#include "conf/tree.h"
#include "conf/words.h"

enum { LONGEST_NAME_START = 150 };

typedef struct {
    conf_reader_t *reader;
    conf_pool_t *pool;
    conf_node_t *routes;  /* the result */
    conf_names_t *parsed; /* each preset's tree, once it has been used */
    conf_names_t *names;  /* of routes: those in the file, and those made so far */
} expansion_t;

static const conf_preset_t *find_preset(const char *name)
{
    const conf_preset_t *preset = conf_presets;
    while (preset->name && strcmp(preset->name, name) != 0)
        preset++;
    return preset;
}

CONF_READER(conf_read_preset)
{
    *(const char **)target = find_preset(node->text)->name;
    if (*(const char **)target)
        return true;
    conf_guess_t guess = {.typed = node->text};
    for (const conf_preset_t *preset = conf_presets; preset->name; preset++)
        conf_guess_offer(&guess, preset->name);
    return CONF_REFUSE_VALUE(reader, node, "is not a preset; %s", guess.choices);
}

static const conf_node_t *use_preset(expansion_t *expansion, const char *name)
{
    const conf_node_t *tree = conf_names_get(expansion->parsed, name);
    if (tree)
        return tree;
    conf_source_t source = expansion->reader->source;
    source.file = conf_pool_format(expansion->pool, "anchors.yml+%s.yaml", name);
    tree = conf_tree_parse(&source, find_preset(name)->text);
    if (tree)
        conf_names_put(expansion->parsed, name, tree);
    return tree;
}

/* "blog" for a route of that name; otherwise "wordpress", or with a host or a path "example.com/blog/ wordpress". */
static const char *name_start(conf_pool_t *pool, const conf_route_t *own)
{
    if (own->name)
        return own->name;
    const char *site = conf_pool_format(pool, "%s%s", own->host, own->path);
    bool is_told = strcmp(site, "*/") != 0 && strlen(site) <= LONGEST_NAME_START;
    return is_told ? conf_pool_format(pool, "%s %s", site, own->preset) : own->preset;
}

static const conf_node_t *make_name(expansion_t *expansion, const conf_node_t *own_node, const conf_route_t *own,
                                    const char *end)
{
    const char *name = conf_pool_format(expansion->pool, "%s/%s", name_start(expansion->pool, own), end);
    while (conf_names_put(expansion->names, name, own_node))
        name = conf_pool_format(expansion->pool, "%s #%zu", name, expansion->routes->count + 1);
    return conf_node_scalar(expansion->pool, name, own_node);
}

/* The user wrote one limit, so the preset's routes share it. */
static const conf_node_t *with_zone(expansion_t *expansion, const conf_node_t *node, const conf_route_t *own)
{
    const conf_node_t *limit = conf_node_get(node, "rate_limit");
    if (!own->rate_limit.interval || own->rate_limit.zone)
        return node;
    if (limit->kind == CONF_NODE_SCALAR)
        node =
            conf_node_with(expansion->pool, node, "rate_limit", conf_node_with(expansion->pool, NULL, "rate", limit));
    return conf_node_with_in(expansion->pool, node, "rate_limit", "zone", make_name(expansion, node, own, "*"));
}

static bool check_own(conf_reader_t *reader, const conf_node_t *node, const conf_route_t *own)
{
    if (own->action != CONF_ACTION_ORIGIN)
        return CONF_REFUSE(reader, conf_node_get(node, "preset"),
                           "a preset is for a route with an origin, and this one has \"%s\"; take it out",
                           own->action == CONF_ACTION_REDIRECT ? "redirect" : "respond");
    if (own->purge_by_get)
        return CONF_REFUSE(reader, conf_node_get(node, "purge_by_get"),
                           "purge_by_get cannot go with a preset; give it a route of its own, before this one");
    return conf_check_preset_scope(reader, node, own);
}

/* The user's route is read by itself first, so that the merging need not doubt it. */
static bool expand_route(expansion_t *expansion, const conf_node_t *node)
{
    conf_reader_t *reader = expansion->reader;
    conf_pool_t *pool = expansion->pool;
    conf_route_t *own = conf_pool_alloc(pool, sizeof(*own));
    if (!conf_read_item(reader, conf_field_of(conf_schema, "routes"), node, own) || !check_own(reader, node, own))
        return false;
    const conf_node_t *preset = use_preset(expansion, own->preset);
    node = with_zone(expansion, node, own);
    conf_for_each (part, conf_node_get(preset, "routes")) {
        conf_node_t *route = conf_node_create(pool, CONF_NODE_MAP, node);
        if (!conf_merge_scope(pool, route, node, own, part->value))
            continue;
        conf_node_append(pool, route, conf_node_scalar(pool, "name", node),
                         make_name(expansion, node, own, conf_node_get(part->value, "name")->text));
        conf_merge_settings(pool, route, node, part->value, !part->next);
        conf_node_append(pool, expansion->routes, NULL, route);
    }
    return preset &&
           (expansion->routes->count <= CONF_MAX_ROUTES ||
            CONF_REFUSE(reader, node, "with what the presets stand for, there are more than %d routes; use fewer",
                        CONF_MAX_ROUTES));
}

const conf_node_t *conf_expand_presets(conf_reader_t *reader, const conf_node_t *root)
{
    conf_pool_t *pool = reader->source.scratch;
    const conf_node_t *given = conf_node_get(root, "routes");
    expansion_t expansion = {reader, pool, conf_node_create(pool, CONF_NODE_LIST, given), conf_names_create(pool),
                             conf_names_create(pool)};
    conf_for_each (item, given) {
        const conf_node_t *name = conf_node_get(item->value, "name");
        if (name)
            conf_names_put(expansion.names, name->text, name);
    }
    reader->key = "routes";
    conf_for_each (item, given) {
        if (!conf_node_get(item->value, "preset"))
            conf_node_append(pool, expansion.routes, NULL, item->value);
        else if (!expand_route(&expansion, item->value))
            return NULL;
    }
    reader->key = "";
    return given ? conf_node_with(pool, root, "routes", expansion.routes) : root;
}
