/* Takes a log's line apart, and tells what its words look like. */
#pragma once

#include <stdint.h>

#include "proxy/base/text.h"

#define WORD_DIGITS "0123456789"
#define WORD_CAPITALS "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define WORD_LETTERS WORD_CAPITALS "abcdefghijklmnopqrstuvwxyz"

/* Each takes something off the start of `rest`, with the blanks after it. */

/* Up to the next blank. */
slice_t word_take(slice_t *rest);
/* What is between the quote that `rest` starts with and the first that is not escaped and ends a word. */
bool word_take_quoted(slice_t *rest, slice_t *text);
/* Whichever of those two comes next. */
slice_t word_take_field(slice_t *rest);

/* The last word of `rest`, which loses it. */
slice_t word_take_last(slice_t *rest);
/* From the first `mark` on, or nothing. */
slice_t word_find(slice_t text, slice_t mark);
size_t word_count_of(slice_t text, char character);
/* Whether it is not empty, and has only those characters. */
bool word_made_of(slice_t word, const char *characters);

bool word_is_number(slice_t word);
bool word_is_status(slice_t word);
/* Reads a size in bytes. A dash is zero, and 512.0 and 1,024 are how a spreadsheet writes them. */
bool word_to_size(slice_t word, uint64_t *size);
/* A name such as www.example.com or localhost, perhaps with a port, and not an IP address. */
bool word_is_domain(slice_t word);
/* An IP address with no port. */
bool word_is_address(slice_t word);
