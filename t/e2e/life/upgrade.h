/* What the tests of upgrades share. */
#pragma once

#include "t/e2e/restart/steps.h"

/* Like `crema_start`, but from a link in the test's folder, which `install` and `install_script` replace. */
crema_t *start_installed(rig_t *rig, const char *yaml);
void install(rig_t *rig);
/* The script finds the real program in $crema. */
void install_script(rig_t *rig, const char *script);

/* An endless response that has begun on rig->crema, and that ends with "end" when the gate opens. */
message_t *start_stream(rig_t *rig, gate_t *end);

/* A connection that crema has accepted, and keeps through a drain since a request's head has begun on it. */
wire_t *begin_request(int port, const char *first_line);
/* The same for a purge of that path through the admin listener. `finish_purge` sends the rest. */
wire_t *begin_purge(rig_t *rig);
void finish_purge(wire_t *raw, const char *path);

/* Lets an old process close its idle connections, and waits for its clean exit. */
void await_retirement(rig_t *rig, process_t *old);
