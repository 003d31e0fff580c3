/* What is doubtful in a configuration that loads all the same. `--check` prints these, and a start or a reload logs
 * them. Write one as an error is written: "KEY: what is wrong; how to mend it".
 *
 * A reader of a key warns with CONF_WARN, and whatever is later built from the configuration with `conf_warn`. One
 * thread warns at a time. The list only grows, so others may read it meanwhile. */
#pragma once

#include "conf/error.h"
#include "conf/pool.h"

enum { CONF_MAX_WARNINGS = 100 };

typedef struct {
    /* Each is like conf_error_t's message. There are no repeats, and the last may say that more were left out. */
    const char *messages[CONF_MAX_WARNINGS];
    _Atomic size_t count;
    const char *file;
    conf_pool_t *pool;
} conf_warnings_t;

/* Lasts as long as the pool. `file` is conf_t's member of that name. */
conf_warnings_t *conf_warnings_create(conf_pool_t *pool, const char *file);
/* Takes conf_t's `warnings`. A configuration that was not loaded has NULL there, and nobody to warn. */
__attribute__((format(printf, 3, 4))) void conf_warn(conf_warnings_t *warnings, conf_mark_t mark, const char *format,
                                                     ...);
