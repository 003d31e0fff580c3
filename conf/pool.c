#include "conf/pool.h"

#include <ctype.h>
#include <search.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct block {
    struct block *next;
    max_align_t bytes[];
} block_t;

typedef struct adopted {
    struct adopted *next;
    void *thing;
    void (*release)(void *thing);
} adopted_t;

struct conf_names {
    conf_pool_t *pool;
    void *root;
};

struct conf_pool {
    block_t *blocks;
    adopted_t *adopted;
};

typedef struct {
    const char *name;
    const void *value;
} binding_t;

void *conf_or_abort(void *memory)
{
    if (!memory) {
        fputs("crema: out of memory while reading the configuration\n", stderr);
        abort();
    }
    return memory;
}

conf_pool_t *conf_pool_create(void)
{
    return conf_or_abort(calloc(1, sizeof(conf_pool_t)));
}

void conf_pool_adopt(conf_pool_t *pool, void *thing, void (*release)(void *thing))
{
    adopted_t *adopted = conf_pool_alloc(pool, sizeof(*adopted));
    *adopted = (adopted_t){pool->adopted, thing, release};
    pool->adopted = adopted;
}

void conf_pool_destroy(conf_pool_t *pool)
{
    for (const adopted_t *adopted = pool->adopted; adopted; adopted = adopted->next)
        adopted->release(adopted->thing);
    for (block_t *block = pool->blocks, *next; block; block = next) {
        next = block->next;
        free(block);
    }
    free(pool);
}

void *conf_pool_alloc(conf_pool_t *pool, size_t size)
{
    block_t *block = conf_or_abort(calloc(1, sizeof(*block) + size));
    block->next = pool->blocks;
    pool->blocks = block;
    return block->bytes;
}

char *conf_pool_copy(conf_pool_t *pool, const char *text, size_t size)
{
    return memcpy(conf_pool_alloc(pool, size + 1), text, size);
}

char *conf_pool_lower(conf_pool_t *pool, const char *text, size_t size)
{
    char *copy = conf_pool_alloc(pool, size + 1);
    for (size_t i = 0; i < size; i++)
        copy[i] = (char)tolower((unsigned char)text[i]);
    return copy;
}

char *conf_pool_format(conf_pool_t *pool, const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);
    char *copy = conf_pool_copy(pool, conf_or_abort(size < 0 ? NULL : text), (size_t)size);
    free(text);
    return copy;
}

static void leave_to_pool(void *binding)
{
    (void)binding;
}

static void release_names(void *names)
{
    tdestroy(((conf_names_t *)names)->root, leave_to_pool);
}

conf_names_t *conf_names_create(conf_pool_t *pool)
{
    conf_names_t *names = conf_pool_alloc(pool, sizeof(*names));
    names->pool = pool;
    conf_pool_adopt(pool, names, release_names);
    return names;
}

static int compare_bindings(const void *a, const void *b)
{
    return strcmp(((const binding_t *)a)->name, ((const binding_t *)b)->name);
}

const void *conf_names_put(conf_names_t *names, const char *name, const void *value)
{
    binding_t *fresh = conf_pool_alloc(names->pool, sizeof(*fresh));
    fresh->name = name;
    binding_t **held = conf_or_abort(tsearch(fresh, &names->root, compare_bindings));
    const void *before = (*held)->value;
    (*held)->value = value;
    return before;
}

const void *conf_names_get(const conf_names_t *names, const char *name)
{
    binding_t **held = tfind(&(binding_t){.name = name}, &names->root, compare_bindings);
    return held ? (*held)->value : NULL;
}
