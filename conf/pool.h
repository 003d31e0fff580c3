/* Memory that is freed all at once. The limits on a file keep it small, so running out ends the process. */
#pragma once

#include <stddef.h>

/* Returns what was allocated elsewhere, unless it is NULL. */
__attribute__((returns_nonnull)) void *conf_or_abort(void *memory);

typedef struct conf_pool conf_pool_t;

conf_pool_t *conf_pool_create(void);
void conf_pool_destroy(conf_pool_t *pool);

/* Has `release` called on something that the pool did not allocate, when the pool is destroyed. */
void conf_pool_adopt(conf_pool_t *pool, void *thing, void (*release)(void *thing));

/* The memory is zeroed. */
__attribute__((returns_nonnull)) void *conf_pool_alloc(conf_pool_t *pool, size_t size);
/* Copies `size` bytes and ends them with a zero. */
__attribute__((returns_nonnull)) char *conf_pool_copy(conf_pool_t *pool, const char *text, size_t size);
__attribute__((returns_nonnull)) char *conf_pool_lower(conf_pool_t *pool, const char *text, size_t size);
__attribute__((returns_nonnull, format(printf, 2, 3))) char *conf_pool_format(conf_pool_t *pool, const char *format,
                                                                              ...);

/* Names and what they stand for. A look-up is logarithmic, so a file of many names cannot take quadratic time. */
typedef struct conf_names conf_names_t;

/* It lasts as long as the pool. */
conf_names_t *conf_names_create(conf_pool_t *pool);
/* Keeps both pointers. Returns what the name stood for before, or NULL. */
const void *conf_names_put(conf_names_t *names, const char *name, const void *value);
const void *conf_names_get(const conf_names_t *names, const char *name);
