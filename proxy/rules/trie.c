#include "proxy/rules/trie.h"

#include "proxy/base/text.h"

static char byte_at(trie_kind_t kind, slice_t text, size_t place)
{
    return text.data[kind == TRIE_PREFIXES ? place : text.size - 1 - place];
}

static slice_t start_of(trie_kind_t kind, slice_t text, size_t size)
{
    return kind == TRIE_PREFIXES ? slice_first(text, size) : slice_after(text, text.size - size);
}

static slice_t rest_of(trie_kind_t kind, slice_t text, size_t size)
{
    return kind == TRIE_PREFIXES ? slice_after(text, size) : slice_first(text, text.size - size);
}

static trie_t *child_for(const trie_t *node, char byte)
{
    const char *initial = node->count ? memchr(node->initials, byte, node->count) : NULL;
    return initial ? node->children[initial - node->initials] : NULL;
}

static trie_t *add_child(trie_t *node, trie_kind_t kind, trie_t contents, conf_pool_t *pool)
{
    bool is_full = (node->count & (node->count - 1)) == 0; /* the room is a power of two */
    if (is_full) {
        size_t room = node->count ? 2 * node->count : 1;
        trie_t **children = conf_pool_alloc(pool, room * (sizeof(trie_t *) + 1));
        char *initials = (char *)(children + room);
        for (size_t i = 0; i < node->count; i++) {
            children[i] = node->children[i];
            initials[i] = node->initials[i];
        }
        node->children = children;
        node->initials = initials;
    }
    trie_t *child = conf_pool_alloc(pool, sizeof *child);
    *child = contents;
    node->initials[node->count] = byte_at(kind, child->label, 0);
    node->children[node->count++] = child;
    return child;
}

/* Cuts the node's label back to what the key shares with it, and moves the rest to a child. */
static void split(trie_t *node, trie_kind_t kind, slice_t key, conf_pool_t *pool)
{
    size_t shared = 0;
    while (shared < key.size && shared < node->label.size &&
           byte_at(kind, key, shared) == byte_at(kind, node->label, shared))
        shared++;
    if (shared == node->label.size)
        return;
    trie_t lower = *node;
    lower.label = rest_of(kind, node->label, shared);
    *node = (trie_t){.label = start_of(kind, node->label, shared)};
    add_child(node, kind, lower, pool);
}

void *trie_add(trie_t *trie, trie_kind_t kind, slice_t key, size_t size, conf_pool_t *pool)
{
    trie_t *node = trie;
    while (key.size) {
        trie_t *child = child_for(node, byte_at(kind, key, 0));
        if (child)
            split(child, kind, key, pool);
        node = child ? child : add_child(node, kind, (trie_t){.label = key}, pool);
        key = rest_of(kind, key, node->label.size);
    }
    if (!node->value)
        node->value = conf_pool_alloc(pool, size);
    return node->value;
}

/* The child whose whole label comes next in the text, or NULL. */
static const trie_t *child_in_text(const trie_walk_t *walk)
{
    if (walk->rest.size == 0)
        return NULL;
    char next = byte_at(walk->kind, walk->rest, 0);
    const trie_t *child = child_for(walk->node, (char)(walk->in_any_case ? text_lower(next) : next));
    if (!child || child->label.size > walk->rest.size)
        return NULL;
    slice_t part = start_of(walk->kind, walk->rest, child->label.size);
    return (walk->in_any_case ? text_equal(child->label, part) : slice_equal(child->label, part)) ? child : NULL;
}

const void *trie_next(trie_walk_t *walk, bool *is_whole)
{
    const void *value = NULL;
    while (walk->node && !value) {
        value = walk->node->value;
        if (is_whole)
            *is_whole = walk->rest.size == 0;
        walk->node = child_in_text(walk);
        if (walk->node)
            walk->rest = rest_of(walk->kind, walk->rest, walk->node->label.size);
    }
    return value;
}
