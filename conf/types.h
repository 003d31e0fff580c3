/* What every section of the configuration is made of. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "conf/error.h"

/* A duration that was not given. */
#define CONF_UNSET INT64_C(-1)

#define CONF_LIST(type)    \
    struct {               \
        const type *items; \
        size_t count;      \
    }

typedef struct {
    const char *const *items;
    size_t count;
} conf_strings_t;

/* A file that was readable when the configuration was loaded. With `acme_challenges`, a listener's may not exist yet.
 */
typedef struct {
    const char *path; /* absolute; NULL when the key is absent */
    conf_mark_t mark; /* for conf_error_at */
} conf_file_t;
