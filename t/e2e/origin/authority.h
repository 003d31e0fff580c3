/* A certificate authority in the test's folder, and origins that hold its certificates. */
#pragma once

#include "t/e2e/rig/rig.h"

/* Writes NAME.pem and NAME.key. */
void authority_create(rig_t *rig, const char *name);
/* Writes NAME.pem and NAME.key for `subjects`, such as "DNS:app.test,IP:127.0.0.1". Negative `days` are past. */
void authority_issue(rig_t *rig, const char *authority, const char *name, const char *subjects, int days);
/* For `origin_start`: serves NAME.pem on that version of TLS alone. It lasts until the test ends. */
SSL_CTX *authority_server_context(rig_t *rig, const char *name, int version);
