/* One configuration and what is built from it. A reload makes a new one; the old one is freed, on whichever thread,
 * when its last request has ended. */
#pragma once

#include "proxy/origin/origin.h"
#include "proxy/report/stats.h"

typedef struct {
    atomic_size_t references;
    conf_t *conf;
    origins_t *origins;
    struct certificates **certificates; /* for each of conf->listen; NULL for one without TLS */
    route_stats_t **routes;             /* for each of conf->routes, with a place for each of conf->threads */
} settings_t;

/* Takes over `conf`, even when it fails and fills `error`. It reads files and resolves names, so it is not for a
 * worker's thread. `previous` is the settings in force, or NULL. */
settings_t *settings_create(conf_t *conf, const settings_t *previous, conf_error_t *error);
settings_t *settings_retain(settings_t *settings);
/* Takes NULL. */
void settings_release(settings_t **reference);
