#include "conf/preset_merge.h"

#include <string.h>

#include "conf/schema.h"
#include "conf/types.h"
#include "conf/units.h"
#include "conf/values.h"
#include "conf/words.h"

/* Both nodes are given, and the first is the user's. */
typedef const conf_node_t *merge_t(conf_pool_t *pool, const conf_node_t *own, const conf_node_t *preset);

static const conf_node_t *merge_leaves(conf_pool_t *pool, const conf_node_t *own, const conf_node_t *preset)
{
    if (preset->kind != CONF_NODE_MAP || (own->kind != CONF_NODE_MAP && own->kind != CONF_NODE_EMPTY))
        return own;
    for (const conf_child_t *child = preset->first; child; child = child->next) {
        const conf_node_t *value = conf_node_get(own, child->key->text);
        own =
            conf_node_with(pool, own, child->key->text, value ? merge_leaves(pool, value, child->value) : child->value);
    }
    return own;
}

/* The names of both lists, each once. Either may be NULL. */
static const conf_node_t *join(conf_pool_t *pool, const conf_node_t *first, const conf_node_t *second)
{
    if (!first || !second)
        return first ? first : second;
    const conf_node_t *lists[] = {first, second};
    conf_node_t *both = conf_node_create(pool, CONF_NODE_LIST, second);
    conf_names_t *seen = conf_names_create(pool);
    for (size_t i = 0; i < CONF_COUNT_OF(lists); i++) {
        conf_for_each (item, lists[i]) {
            if (!conf_names_put(seen, item->value->text, item->value))
                conf_node_append(pool, both, NULL, item->value);
        }
    }
    return both;
}

static const conf_node_t *join_under(conf_pool_t *pool, const conf_node_t *own, const conf_node_t *preset,
                                     const char *key)
{
    return join(pool, conf_node_get(preset, key), conf_node_get(own, key));
}

static const conf_node_t *merge_cache_key(conf_pool_t *pool, const conf_node_t *own, const conf_node_t *preset)
{
    const conf_node_t *merged = merge_leaves(pool, own, preset);
    merged = conf_node_with(pool, merged, "cookies", join_under(pool, own, preset, "cookies"));
    return conf_node_with(pool, merged, "headers", join_under(pool, own, preset, "headers"));
}

static const conf_node_t *join_lists(conf_pool_t *pool, const conf_node_t *own, const conf_node_t *preset)
{
    const conf_node_t *merged = own;
    for (const conf_child_t *child = preset->first; child; child = child->next)
        merged = conf_node_with(pool, merged, child->key->text, join_under(pool, own, preset, child->key->text));
    return merged;
}

static bool is_covered(const conf_node_t *patterns, const conf_node_t *name)
{
    conf_for_each (pattern, patterns) {
        if (conf_pattern_covers(pattern->value->text, name->text))
            return true;
    }
    return false;
}

/* Neither filter lets through what the preset's `keep` would not, save what the user's `keep` names. */
static const conf_node_t *merge_cookies(conf_pool_t *pool, const conf_node_t *own, const conf_node_t *preset)
{
    const conf_node_t *kept = conf_node_get(preset, "keep");
    if (!kept && !conf_node_get(own, "keep"))
        return conf_node_with(pool, own, "remove", join_under(pool, own, preset, "remove"));
    conf_node_t *left = conf_node_create(pool, CONF_NODE_LIST, own);
    conf_for_each (name, kept) {
        if (!is_covered(conf_node_get(own, "remove"), name->value))
            conf_node_append(pool, left, NULL, name->value);
    }
    return conf_node_with(pool, conf_node_create(pool, CONF_NODE_MAP, own), "keep",
                          join(pool, left, conf_node_get(own, "keep")));
}

static bool edits_header(const conf_node_t *edits, const conf_node_t *name)
{
    const conf_node_t *set = conf_node_get(edits, "set");
    for (const conf_child_t *entry = set ? set->first : NULL; entry; entry = entry->next) {
        if (strcasecmp(entry->key->text, name->text) == 0)
            return true;
    }
    conf_for_each (removed, conf_node_get(edits, "remove")) {
        if (strcasecmp(removed->value->text, name->text) == 0)
            return true;
    }
    return false;
}

/* Each header is a leaf, whether it is set or removed. */
static const conf_node_t *merge_edits(conf_pool_t *pool, const conf_node_t *own, const conf_node_t *preset)
{
    const conf_node_t *set = conf_node_get(preset, "set"), *merged = own;
    for (const conf_child_t *entry = set ? set->first : NULL; entry; entry = entry->next) {
        if (!edits_header(own, entry->key))
            merged = conf_node_with_in(pool, merged, "set", entry->key->text, entry->value);
    }
    conf_for_each (name, conf_node_get(preset, "remove")) {
        if (!edits_header(own, name->value))
            merged = conf_node_with(pool, merged, "remove", join(pool, conf_node_get(merged, "remove"), name->value));
    }
    return merged;
}

static int64_t duration_of(const conf_node_t *node)
{
    int64_t duration;
    return node && conf_parse_duration(node->text, &duration) ? duration : CONF_UNSET;
}

/* A cap of 0 is for what must never be served unchecked, such as a repository's index. */
static const conf_node_t *merge_ttl(conf_pool_t *pool, const conf_node_t *own, const conf_node_t *preset)
{
    const conf_node_t *merged = merge_leaves(pool, own, preset), *cap = conf_node_get(preset, "max");
    return duration_of(cap) == 0 ? conf_node_with(pool, merged, "max", cap) : merged;
}

static const conf_node_t *merge_switch(CONF_OPTIONAL conf_pool_t *pool, const conf_node_t *own,
                                       const conf_node_t *preset)
{
    return conf_is_false(preset->text) ? preset : own;
}

static const conf_node_t *merge_key(conf_pool_t *pool, const char *key, const conf_node_t *own,
                                    const conf_node_t *preset)
{
    static const struct {
        const char *key;
        merge_t *merge;
    } exceptions[] = {
        {"cache", merge_switch},    {"key", merge_cache_key},         {"bypass", join_lists},
        {"cookies", merge_cookies}, {"request_headers", merge_edits}, {"response_headers", merge_edits},
        {"ttl", merge_ttl},
    };
    if (!own || !preset)
        return own ? own : preset;
    for (size_t i = 0; i < CONF_COUNT_OF(exceptions); i++) {
        if (strcmp(key, exceptions[i].key) == 0)
            return exceptions[i].merge(pool, own, preset);
    }
    return merge_leaves(pool, own, preset);
}

/* A page may depend on a cookie that the user keeps, so that joins the key; and a cookie in the key has to be kept. */
static const conf_node_t *tie_cookies_to_key(conf_pool_t *pool, const conf_node_t *merged, const conf_node_t *own)
{
    const conf_node_t *kept = conf_node_get_in(merged, "cookies", "keep"),
                      *own_kept = conf_node_get_in(own, "cookies", "keep");
    const conf_node_t *keyed = join(pool, conf_node_get_in(merged, "key", "cookies"), own_kept);
    if (!kept || !keyed)
        return merged;
    merged = conf_node_with_in(pool, merged, "key", "cookies", keyed);
    return conf_node_with_in(pool, merged, "cookies", "keep", join(pool, kept, keyed));
}

/* Under `bypass.cookies_except`, a preset knows two sorts of harmless cookies: those that it removes, and those that it
 * lets through. The user's `keep` replaces that filter, and must leave both sorts as they were. */
static const conf_node_t *keep_known_cookies(conf_pool_t *pool, const conf_node_t *merged, const conf_node_t *preset)
{
    const conf_node_t *passed = conf_node_get_in(preset, "bypass", "cookies_except");
    const conf_node_t *kept = conf_node_get_in(merged, "cookies", "keep");
    if (conf_node_get_in(preset, "cookies", "keep")) /* it has no need of that rule, unless it has it already */
        return passed ? merged : conf_node_with_in(pool, merged, "bypass", "cookies_except", NULL);
    if (!passed || !kept)
        return merged;
    const conf_node_t *listed =
        join(pool, conf_node_get_in(merged, "bypass", "cookies_except"), conf_node_get_in(preset, "cookies", "remove"));
    merged = conf_node_with_in(pool, merged, "bypass", "cookies_except", listed);
    return conf_node_with_in(pool, merged, "cookies", "keep", join(pool, kept, passed));
}

/* The preset's cap would otherwise undo the lifetime that the user has asked for. */
static const conf_node_t *raise_cap(conf_pool_t *pool, const conf_node_t *merged, const conf_node_t *own)
{
    const conf_node_t *ttl = conf_node_get(own, "ttl"), *cap = conf_node_get_in(merged, "ttl", "max");
    const conf_node_t *wanted = conf_node_get(ttl, conf_node_get(ttl, "override") ? "override" : "default");
    if (duration_of(cap) <= 0 || conf_node_get(ttl, "max") || duration_of(wanted) <= duration_of(cap))
        return merged;
    return conf_node_with_in(pool, merged, "ttl", "max", wanted);
}

static conf_use_t use_of(const conf_node_t *preset)
{
    const conf_node_t *cache = conf_node_get(preset, "cache");
    if (conf_node_get(preset, "redirect") || conf_node_get(preset, "respond"))
        return CONF_FOR_ALL;
    return cache && conf_is_false(cache->text) ? CONF_FOR_ORIGIN : CONF_FOR_CACHE;
}

static bool is_scope(const char *key)
{
    static const char *const keys[] = {"name", "scheme", "host", "path", "path_regex", "methods", "clients"};
    for (size_t i = 0; i < CONF_COUNT_OF(keys); i++) {
        if (strcmp(key, keys[i]) == 0)
            return true;
    }
    return false;
}

void conf_merge_settings(conf_pool_t *pool, conf_node_t *route, const conf_node_t *own, const conf_node_t *preset,
                         bool is_last)
{
    conf_use_t use = use_of(preset);
    const conf_node_t *merged = preset;
    for (const conf_child_t *child = own->first; child; child = child->next) {
        const char *key = child->key->text;
        if (!is_scope(key) && conf_field_of(conf_route_fields, key)->use <= use)
            merged = conf_node_with(pool, merged, key, merge_key(pool, key, child->value, conf_node_get(preset, key)));
    }
    if (use == CONF_FOR_CACHE) {
        merged = tie_cookies_to_key(pool, keep_known_cookies(pool, merged, preset), own);
        merged = is_last ? raise_cap(pool, merged, own) : merged;
    }
    for (const conf_child_t *child = merged->first; child; child = child->next) {
        if (!is_scope(child->key->text))
            conf_node_append(pool, route, child->key, child->value);
    }
}
