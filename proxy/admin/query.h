/* The queries of the admin routes. */
#pragma once

#include "proxy/base/arena.h"

typedef struct {
    slice_t name, value;
} query_parameter_t;

/* Undoes percent escapes, and puts `plus` for each plus sign. */
slice_t query_decode(slice_t text, char plus, arena_t *arena);
/* Takes the next parameter off `query`, decoded as a form's. Returns false at the end. */
bool query_next(slice_t *query, arena_t *arena, query_parameter_t *parameter);
