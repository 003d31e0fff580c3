/* Puts a configuration in force: at the start, at a reload, and when only its certificates have changed. */
#pragma once

#include "proxy/server/server.h"

void server_apply_limits(server_t *server, const conf_t *conf);
/* From the warning with that index on. */
void server_log_warnings(const conf_t *conf, size_t first);

/* Loads the configuration again, puts it in force and returns it for the caller to release. Or leaves the old one,
 * fills `error` and returns NULL. Logs either. It reads files and resolves names, so it is not for a public worker's
 * thread. */
conf_t *server_reload(server_t *server, conf_error_t *error);
/* Takes up certificate files that have changed, and nothing else of the configuration. As a reload, it reads files. */
void server_renew_certificates(server_t *server);
