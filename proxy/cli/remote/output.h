/* What the commands print. All that comes from the server may be a client's text, and goes through one of these, so
 * that no control character, no invisible one that reorders or hides text, and no broken UTF-8 reaches a terminal. */
#pragma once

#include <jansson.h>

#include "proxy/base/arena.h"
#include "proxy/base/buffer.h"

/* Standard output. */
typedef struct {
    buffer_t text; /* not yet written */
    int error;     /* of the first write that failed, after which nothing is written */
} output_t;

/* Returns false if a write has ever failed. */
bool output_flush(output_t *output);
/* Adds valid JSON, which means the same afterwards, and ends the line. */
void output_json(output_t *output, slice_t json);
/* Adds text with each of its lines indented. */
void output_lines(output_t *output, const char *indent, slice_t text, arena_t *arena);
/* Adds a paragraph, broken at spaces to fit 100 columns. Its first line begins with `label`, and the others under it.
 */
void output_paragraph(output_t *output, const char *label, const char *text);

/* These write each unfit byte as a URL would have it, like %1B. */
const char *printable(slice_t text, arena_t *arena);
/* Also every byte outside ASCII, so that the length is the width. */
const char *printable_ascii(slice_t text, arena_t *arena);
/* The string under that key, or "". */
const char *printable_member(const json_t *object, const char *key, arena_t *arena);

/* The number under that key, or 0. */
double number_member(const json_t *object, const char *key);
/* As "1.5MiB", and as "250ms" or "1.5s". */
const char *size_text(double bytes, arena_t *arena);
const char *duration_text(double seconds, arena_t *arena);
