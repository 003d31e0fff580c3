/* What advice must not touch, remembered after the samples that showed it have gone. They are Bloom filters, so a
 * flood can add a veto by chance, but cannot make a lasting one on a route go away. A zeroed one is empty. */
#pragma once

#include <stdint.h>

#include "store/base/nanos.h"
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
    VETO_ON_ROUTE,      /* the subject is ruled out on all of the route */
    VETO_WITHIN_ROUTE,  /* it is ruled out at some place, so it may not be advised for the whole route */
    VETO_KNOWN_COOKIE,  /* the origin reads it; or sets it, and would do so again if it were removed */
    VETO_WANTED_COOKIE, /* the origin may read it, so its Set-Cookie must reach the client */
} veto_t;

/* A passing veto is for what happens by chance on any busy site. It lasts an hour or two, or less in a flood. */
typedef enum { TERM_LASTING, TERM_PASSING } veto_term_t;

typedef struct {
    uint64_t words[VETO_WORDS];
    size_t bits; /* that are set */
} veto_filter_t;

typedef struct {
    veto_filter_t owners, places; /* lasting */
    veto_filter_t passing, passed;
    nanos_t turned_at; /* when `passing` last became `passed` */
} vetoes_t;

/* `owner` is the route's id, or for a veto on a cookie the origin's. */
void vetoes_add(vetoes_t *vetoes, veto_term_t term, veto_t veto, uint64_t owner, uint32_t subject);
bool vetoes_have(const vetoes_t *vetoes, veto_t veto, uint64_t owner, uint32_t subject);

/* Places belong to the origin, so that they outlast a change of routes. A veto at a path also holds for the folders
 * above it, to this depth. */
enum { VETO_DEPTH = 2 };

void vetoes_add_at(vetoes_t *vetoes, veto_term_t term, uint64_t origin, uint32_t subject, slice_t path);
bool vetoes_have_at(const vetoes_t *vetoes, uint64_t origin, uint32_t subject, slice_t path_or_folder);
/* Forgets the passing vetoes whose time is up. A site can have any number of places, so those are forgotten too when
 * their filter is too full to tell anything. */
void vetoes_age(vetoes_t *vetoes, nanos_t now);
