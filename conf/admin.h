/* The admin section alone, for the commands that ask a running crema. Whoever runs them need not be able to read the
 * other files that the configuration names, nor have the server's environment. */
#pragma once

#include "conf/conf.h"
#include "conf/pool.h"

/* The strings are in `pool`. Returns false after an error. */
bool conf_load_admin(const char *file, conf_pool_t *pool, conf_admin_t *admin, conf_error_t *error);
/* The token in a file, as admin.token_file would read it. Returns NULL after an error. */
const char *conf_load_token(const char *file, conf_pool_t *pool, conf_error_t *error);
