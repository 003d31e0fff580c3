#include "conf/node.h"

#include <string.h>

const conf_node_t *conf_node_get(const conf_node_t *map, const char *key)
{
    for (const conf_child_t *child = map && map->kind == CONF_NODE_MAP ? map->first : NULL; child;
         child = child->next) {
        if (strcmp(child->key->text, key) == 0)
            return child->value;
    }
    return NULL;
}

const conf_node_t *conf_node_get_in(const conf_node_t *map, const char *section, const char *key)
{
    return conf_node_get(conf_node_get(map, section), key);
}

const conf_child_t *conf_node_items(const conf_node_t *list, conf_child_t *lone)
{
    if (!list || list->kind == CONF_NODE_EMPTY)
        return NULL;
    *lone = (conf_child_t){.value = list};
    return list->kind == CONF_NODE_LIST ? list->first : lone;
}

/* The columns that the opening quote and the first `size` bytes take, if only what has to be is escaped. */
static unsigned columns_before(const conf_node_t *node, size_t size)
{
    unsigned columns = node->quote != 0;
    for (const char *at = node->text; at < node->text + size; at++) {
        columns += (*at & 0xC0) != 0x80;
        columns += *at == node->quote || (*at == '\\' && node->quote == '"');
    }
    return columns;
}

conf_mark_t conf_node_mark_at(const conf_node_t *node, size_t offset)
{
    bool is_as_written = columns_before(node, strlen(node->text)) + (node->quote != 0) == node->width;
    return (conf_mark_t){node->mark.line, node->mark.column + (is_as_written ? columns_before(node, offset) : 0)};
}

conf_node_t *conf_node_create(conf_pool_t *pool, conf_node_kind_t kind, const conf_node_t *like)
{
    conf_node_t *node = conf_pool_alloc(pool, sizeof(*node));
    *node = (conf_node_t){.kind = kind, .text = ""};
    if (like) {
        node->file = like->file;
        node->mark = like->mark;
    }
    return node;
}

conf_node_t *conf_node_scalar(conf_pool_t *pool, const char *text, const conf_node_t *like)
{
    conf_node_t *node = conf_node_create(pool, CONF_NODE_SCALAR, like);
    node->text = text;
    return node;
}

void conf_node_append(conf_pool_t *pool, conf_node_t *parent, const conf_node_t *key, const conf_node_t *value)
{
    conf_child_t *child = conf_pool_alloc(pool, sizeof(*child));
    *child = (conf_child_t){.key = key, .value = value};
    *(parent->last ? &parent->last->next : &parent->first) = child;
    parent->last = child;
    parent->count++;
}

const conf_node_t *conf_node_with(conf_pool_t *pool, const conf_node_t *map, const char *key, const conf_node_t *value)
{
    conf_node_t *copy = conf_node_create(pool, CONF_NODE_MAP, map);
    for (const conf_child_t *child = map ? map->first : NULL; child; child = child->next) {
        if (strcmp(child->key->text, key) != 0)
            conf_node_append(pool, copy, child->key, child->value);
    }
    if (value)
        conf_node_append(pool, copy, conf_node_scalar(pool, key, value), value);
    return copy;
}

const conf_node_t *conf_node_with_in(conf_pool_t *pool, const conf_node_t *map, const char *section, const char *key,
                                     const conf_node_t *value)
{
    return conf_node_with(pool, map, section, conf_node_with(pool, conf_node_get(map, section), key, value));
}
