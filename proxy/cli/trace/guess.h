/* Tells `KEY SIZE` from `TIME KEY SIZE` in a trace with no header, where all three may be numbers.
 *
 * Two facts tell them apart. A time only rises. And a key that comes again nearly always has the same size, while a
 * time that comes again is followed by another key. Where the facts fit both layouts or neither, there is no guess. */
#pragma once

#include "proxy/cli/trace/table.h"

typedef enum { GUESS_NO_TRACE, GUESS_AMBIGUOUS, GUESS_MADE } guess_t;

/* `sample` is the file's first lines, each ended by a line feed. */
guess_t guess_layout(slice_t sample, table_t *table);
