/* What the names of fields mean, in JSON and in a table's header. Case and punctuation do not count, so `request.uri`,
 * `request_uri` and `RequestURI` are one name. */
#pragma once

#include "proxy/cli/trace/record.h"

typedef enum {
    ROLE_TARGET, /* a URL, a path or a whole request line */
    ROLE_KEY,    /* an object's name, in a trace that has no URLs */
    ROLE_QUERY,
    ROLE_METHOD,
    ROLE_STATUS,
    ROLE_SIZE,
    ROLE_SITE,
    ROLE_HOST, /* the site in most logs, and the client in those that follow the Common format's names */
    ROLE_CLIENT,
    ROLE_IDENTITY,
    ROLE_COMPLETE,
    ROLE_MESSAGE, /* a whole line of another log, which a collector has wrapped */
    ROLE_COUNT
} role_t;

enum { MAX_NAME_SIZE = 48 };

/* The best field so far for each role. A zeroed one has none. */
typedef struct {
    unsigned ranks[ROLE_COUNT]; /* from 1, which is the best */
    char target_name[MAX_NAME_SIZE], size_name[MAX_NAME_SIZE];
} roles_t;

/* Returns the role that this field takes over, or ROLE_COUNT. */
role_t roles_offer(roles_t *roles, slice_t name);
bool roles_have_key(const roles_t *roles);
/* `values` has an item for each role. The record points into `roles` too. */
void roles_fill(const roles_t *roles, const slice_t *values, record_t *record);
