/* The demo's traffic: a few hundred requests a second, whose mix shifts so that the policy has to adapt. A steady
 * part of it meets the site's mistakes, so that there is advice to give. */
#pragma once

#include "conf/error.h"
#include "proxy/net/loop.h"

typedef struct visitors visitors_t;

/* They go to `url`, until `*are_unwanted` is set. */
visitors_t *visitors_create(const char *url, const atomic_bool *are_unwanted, conf_error_t *error);
/* These two run on the loop's thread. */
void visitors_start(visitors_t *visitors, loop_t *loop);
void visitors_stop(visitors_t *visitors);
/* Takes NULL. */
void visitors_destroy(visitors_t *visitors);
