/* A radix tree that finds all the keys with which a text begins, or ends, in one pass over the text. */
#pragma once

#include "conf/pool.h"
#include "store/base/slice.h"

typedef enum { TRIE_PREFIXES, TRIE_SUFFIXES } trie_kind_t;

/* A zeroed one is empty. Every call on one tree gives the same kind. */
typedef struct trie {
    slice_t label;
    void *value;
    size_t count;
    char *initials; /* of the children's labels */
    struct trie **children;
} trie_t;

static inline bool trie_is_empty(const trie_t *trie)
{
    return !trie->value && !trie->count;
}

/* The key's value, which is `size` zero bytes when the key is new. The tree borrows the key. */
void *trie_add(trie_t *trie, trie_kind_t kind, slice_t key, size_t size, conf_pool_t *pool);

typedef struct {
    const trie_t *node;
    trie_kind_t kind;
    slice_t rest;     /* of the text, beyond `node` */
    bool in_any_case; /* the keys must then be in lower case */
} trie_walk_t;

/* The value of the next longer key, or NULL. `is_whole` may be NULL, and says whether that key is the whole text. */
const void *trie_next(trie_walk_t *walk, bool *is_whole);
