/* The ways in which origins read a path. One decodes escapes and another does not, one drops ";parameters", and a chain
 * of servers does some of it twice. Every path here begins with a slash and has no query. */
#pragma once

#include "proxy/base/arena.h"

/* Whether every origin reads it just as it is written. */
bool readings_agree(slice_t path);
/* Whether any origin would find a ".." segment in it. */
bool readings_climb(slice_t path, arena_t *arena);

/* As it is written, but with spaces and bytes past ASCII decoded: clients must escape them, and they delimit nothing.
 */
slice_t reading_literal(slice_t path, arena_t *arena);
/* As a lenient origin reads it: decoded once, and then tidied in every way. */
slice_t reading_eager(slice_t path, arena_t *arena);
/* Whether that reading ends at an escaped `?`, `#` or control character, as if the path did. */
bool reading_eager_stops_early(slice_t path);
/* A route's `path` with every escape decoded, except that of a star. */
slice_t reading_of_pattern(slice_t pattern, arena_t *arena);

enum { MAX_READINGS = 64 };

/* Set `arena` and zero the rest. */
typedef struct {
    arena_t *arena;
    slice_t items[MAX_READINGS];
    size_t count, size;
    size_t whole_count; /* the items after these come of stopping early, at a `?`, `#` or control character */
    bool is_incomplete; /* there were too many, or they were too long in all */
} readings_t;

/* Adds the literal reading. */
void readings_add(readings_t *readings, slice_t path);
/* Then adds all that origins' steps make of those, in any order and however often repeated. */
void readings_complete(readings_t *readings);
