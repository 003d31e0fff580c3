/* `crema --demo`: a small web site for crema to stand in front of, and visitors for it. Both run on one more worker,
 * whose requests are in none of the server's counters. The main thread calls all of these. */
#pragma once

#include "proxy/server/server.h"

typedef struct demo demo_t;

/* Opens the site's port and makes it the flags' origin. Unless the memory is given, makes that small enough to fill.
 * The flags borrow from the result. */
demo_t *demo_create(conf_flags_t *flags, conf_error_t *error);
/* Once the server has started: serves the site, starts the visitors and prints what to try. */
bool demo_start(demo_t *demo, server_t *server, conf_error_t *error);
/* Before the server is destroyed. Takes NULL. */
void demo_stop(demo_t *demo);
/* Takes NULL. */
void demo_destroy(demo_t *demo);
