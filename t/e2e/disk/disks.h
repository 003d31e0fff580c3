/* What the tests of the disk tier share. */
#pragma once

#include "t/e2e/disk/shared_disk.h"
#include "t/e2e/restart/steps.h"

#define DISK "disk: {path: disk, size: 32MiB}"
#define WITH_DISK "cache: {" DISK "}\n"
#define RELOADS "routes: [{origin: app, client_cache_control: true}]\n"
#define RELOAD "Cache-Control: no-cache"

/* Lets the test make the disk hang, fail or lose power. Call it before crema starts. */
shared_disk_t *share_disk(rig_t *rig);
/* After a kill: each sector goes back to any state that it has had since its file was last synced. */
void cut_power(rig_t *rig, unsigned *seed);

/* Waits until a restart would find that many responses. */
void await_on_disk(crema_t *crema, long entries);
const char *disk_state(crema_t *crema);
/* These two wait until the disk tier has been loaded, and leave nothing in memory unless there is a snapshot. */
void restart_on_disk(crema_t *crema);
void crash_to_disk(crema_t *crema);
