/* The clients of the chaos test. Each is a thread that keeps to one transport and has several visits under way, which
 * over HTTP/2 with TLS share a connection. */
#pragma once

#include "t/e2e/chaos/visit.h"

typedef struct visitors visitors_t;

/* Each starts a visit at most once in `interval`. They are stopped at the test's end if not before. */
visitors_t *visitors_start(chaos_t *chaos, nanos_t interval);
/* Lets the visits under way end, and closes the connections. */
void visitors_stop(visitors_t *visitors);
