/* The field lines of an origin's head or trailers. What RFC 9112 lets a proxy mend is mended: white space before a
 * colon, a folded line, a bare CR or LF, and a first line that starts with white space. A flaw that touches
 * Content-Length or Transfer-Encoding is never mended, since the origin may have meant its body to end elsewhere. */
#pragma once

#include "proxy/http/fields.h"

/* The size of the section that `text` starts with, its empty line included, or 0 if it has not ended. The first `seen`
 * bytes are known to hold no end. */
size_t response_fields_size(slice_t text, size_t seen);
/* Appends the fields of a whole section, which point into it or into the arena. Returns what is wrong, or NULL. */
const char *response_fields_read(slice_t section, fields_t *fields, arena_t *arena);
