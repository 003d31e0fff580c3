/* What the tests of restarts and of fleets share: an origin that answers everything, and questions to one crema. */
#pragma once

#include "t/e2e/rig/rig.h"

#define SNAPSHOT "cache.snapshot"
#define WITH_SNAPSHOT "cache: {snapshot: " SNAPSHOT "}"
#define ONLY_IF_CACHED "Cache-Control: only-if-cached"

/* From now on the origin gives any path a body of that size, fresh for an hour and tagged with the path itself. */
void origin_serves_all(rig_t *rig, size_t body_size);

/* Fetches the path, and waits until it is stored. */
void warm(crema_t *crema, const char *path);
/* Whether a request would be a hit. It causes no fetch. */
bool holds(crema_t *crema, const char *path);

/* POST /purge, which must be answered with 200. Returns the answer. */
json_t *purge_with(crema_t *crema, const char *json);
json_t *purge_path(crema_t *crema, const char *path);

json_t *stats_of(crema_t *crema);
const char *snapshot_state(crema_t *crema);
void await_load(crema_t *crema);
/* These two wait until the snapshot is loaded. */
void restart_warm(crema_t *crema);
void crash_and_restart(crema_t *crema);

/* How many lines of its log contain the text. */
size_t lines_with(const crema_t *crema, const char *text);
