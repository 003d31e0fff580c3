/* Hides the credentials that URLs carry, for the reports that show clients' URLs. docs/admin.md lists what it finds. */
#pragma once

#include "proxy/base/arena.h"

#define REDACTED "REDACTED"

typedef struct {
    slice_t text;      /* the input itself if nothing is hidden, and otherwise in the arena */
    size_t exact_size; /* where the first REDACTED begins, or the whole size */
} redacted_t;

/* Takes a URL, a target, a host, or whatever a client has sent for one. Its time is linear. */
redacted_t redact_url(slice_t url, arena_t *arena);
