/* A configuration as a tree of values that know their places. Nodes are shared, so an edit makes a copy. */
#pragma once

#include <stdbool.h>

#include "conf/error.h"
#include "conf/pool.h"

typedef enum { CONF_NODE_EMPTY, CONF_NODE_SCALAR, CONF_NODE_LIST, CONF_NODE_MAP } conf_node_kind_t;

typedef struct conf_node conf_node_t;

typedef struct conf_child {
    const conf_node_t *key; /* a scalar; NULL in a list */
    const conf_node_t *value;
    struct conf_child *next;
} conf_child_t;

struct conf_node {
    conf_node_kind_t kind;
    conf_mark_t mark;
    const char *file;    /* that the mark is in: the user's or a preset's; may be NULL */
    const char *flag;    /* that gave the value, as "--memory"; or NULL */
    const char *text;    /* "" unless it is a scalar */
    const char *written; /* a scalar's text before its variables were replaced; NULL unless it is from a file */
    char quote;          /* the one round a scalar, or 0 */
    unsigned width;      /* the columns that a scalar takes in the file, if it is on one line; otherwise 0 */
    conf_child_t *first;
    conf_child_t *last;
    size_t count;
    size_t weight; /* about the bytes it would take with every alias written out */
};

/* The value under a key, or NULL. `map` may be NULL or of another kind. */
const conf_node_t *conf_node_get(const conf_node_t *map, const char *key);
/* The same, two keys down. */
const conf_node_t *conf_node_get_in(const conf_node_t *map, const char *section, const char *key);
/* The items of a list, where a lone value is a list of one and NULL is an empty one. `lone` is room for that item. */
const conf_child_t *conf_node_items(const conf_node_t *list, conf_child_t *lone);
#define conf_for_each(item, list) \
    for (const conf_child_t *(item) = conf_node_items(list, &(conf_child_t){0}); (item); (item) = (item)->next)

/* Where byte `offset` of a scalar's text is in the file, or where the scalar starts if that cannot be told. */
conf_mark_t conf_node_mark_at(const conf_node_t *node, size_t offset);

/* These make a node at the place of `like`, or with no place if that is NULL. The text is not copied. */
conf_node_t *conf_node_create(conf_pool_t *pool, conf_node_kind_t kind, const conf_node_t *like);
conf_node_t *conf_node_scalar(conf_pool_t *pool, const char *text, const conf_node_t *like);
void conf_node_append(conf_pool_t *pool, conf_node_t *parent, const conf_node_t *key, const conf_node_t *value);

/* A copy of a map with that value under the key, or without the key if the value is NULL. `map` may be NULL. */
const conf_node_t *conf_node_with(conf_pool_t *pool, const conf_node_t *map, const char *key, const conf_node_t *value);
/* The same, two keys down. */
const conf_node_t *conf_node_with_in(conf_pool_t *pool, const conf_node_t *map, const char *section, const char *key,
                                     const conf_node_t *value);
