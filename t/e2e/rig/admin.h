/* The admin listener of rig->crema, and the JSON that it answers with. */
#pragma once

#include <jansson.h>

#include "t/e2e/rig/message.h"

/* The body, which must be JSON. */
json_t *json_of(message_t *response);
/* The value at a path such as "memory.used" or "points.0.memory", or NULL. */
json_t *json_find(json_t *root, const char *path);
/* The same, where it must exist. */
json_t *json_at(json_t *root, const char *path);
double number_at(json_t *root, const char *path);
const char *string_at(json_t *root, const char *path);

/* A GET, which must be answered with 200. */
json_t *admin_get(rig_t *rig, const char *path);
message_t *admin_post(rig_t *rig, const char *path, const char *json);

/* A whole number from /stats. As a barrier: eventually(stat_of(rig, "waiting") == 3). */
long stat_of(rig_t *rig, const char *path);
long crema_stat(crema_t *crema, const char *path);
