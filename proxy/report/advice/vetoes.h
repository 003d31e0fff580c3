/* What advice must not touch, remembered after the samples that showed it have gone. They are Bloom filters, so a
 * flood can add a veto by chance, but cannot make one on a route go away. A zeroed one is empty. */
#pragma once

#include <stdint.h>

#include "store/base/slice.h"

enum { VETO_WORDS = 8192 };

/* A subject is the hash of an input's name or one of the steps, which are even so that the two never meet. */
typedef enum {
    STEP_PARAMETERS = 1 << 1,
    STEP_COOKIES = 1 << 2,
    STEP_HEADERS = 1 << 3,
    STEP_STRIP = 1 << 4,
    STEP_LIFETIME = 1 << 5,
    STEP_STATUS = 1 << 6,
    STEP_STALE = 1 << 7,
    STEP_FIRST = STEP_PARAMETERS,
    STEP_LAST = STEP_STALE,
} step_id_t;

typedef enum {
    VETO_ON_ROUTE,     /* the subject is ruled out on all of the route */
    VETO_WITHIN_ROUTE, /* it is ruled out at some place, so it may not be advised for the whole route */
    VETO_KNOWN_COOKIE, /* the origin reads it; or sets it, and would do so again if it were removed */
} veto_t;

typedef struct {
    uint64_t owners[VETO_WORDS];
    uint64_t places[VETO_WORDS];
    size_t place_bits;
} vetoes_t;

/* `owner` is the route's id, or for VETO_KNOWN_COOKIE the origin's. */
void vetoes_add(vetoes_t *vetoes, veto_t veto, uint64_t owner, uint32_t subject);
bool vetoes_have(const vetoes_t *vetoes, veto_t veto, uint64_t owner, uint32_t subject);

/* Places belong to the origin, so that they outlast a change of routes. A veto at a path also holds for the folders
 * above it, to this depth. */
enum { VETO_DEPTH = 2 };

void vetoes_add_at(vetoes_t *vetoes, uint64_t origin, uint32_t subject, slice_t path);
bool vetoes_have_at(const vetoes_t *vetoes, uint64_t origin, uint32_t subject, slice_t path_or_folder);
/* A site can have any number of places, so they are forgotten when their filter is too full to tell anything. */
void vetoes_forget_places_if_full(vetoes_t *vetoes);
