/* YAML as a tree with places, its aliases, merge keys and variables resolved and no key repeated. An alias shares its
 * node, and the limits count what it stands for, so any walk of the tree is quick. */
#pragma once

#include "conf/source.h"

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
    const char *text; /* "" unless it is a scalar */
    char quote;       /* the one round a scalar, or 0 */
    unsigned width;   /* the columns that a scalar takes in the file, if it is on one line; otherwise 0 */
    conf_child_t *first;
    conf_child_t *last;
    size_t count;
    size_t weight; /* about the bytes it would take with every alias written out */
};

/* Parses what conf_decode returned, into the source's scratch pool. Returns NULL after an error. */
const conf_node_t *conf_tree_parse(const conf_source_t *source, const char *text);

/* The value under a key, or NULL. `map` may be NULL or of another kind. */
const conf_node_t *conf_node_get(const conf_node_t *map, const char *key);

/* Where byte `offset` of a scalar's text is in the file, or where the scalar starts if that cannot be told. */
conf_mark_t conf_node_mark_at(const conf_node_t *node, size_t offset);
