/* ASCII text as HTTP uses it: letter case, white space, tokens and decimal numbers. No locale is consulted. */
#pragma once

#include <stdint.h>

#include "store/base/slice.h"

enum { TEXT_NUMBER_SIZE = 20 };

static inline char text_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

static inline bool text_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline bool text_is_blank(char c)
{
    return c == ' ' || c == '\t';
}

/* The digit's value, or -1. */
int text_hex_digit(char c);
/* The byte that a percent escape at the start of `text` stands for, or -1 if there is none. */
int text_escaped_byte(slice_t text);

/* RFC 9110, section 5.6.2. */
bool text_is_token_char(char c);
bool text_is_token(slice_t text);

/* Compare without regard to letter case. */
bool text_equal(slice_t a, slice_t b);
bool text_starts_with(slice_t text, slice_t prefix);

/* Drops spaces and tabs from both ends. */
slice_t text_trim(slice_t text);

/* The size of the UTF-8 character that `text` begins with, or 0 if it is malformed (RFC 3629, section 4). `text` is
 * not empty. */
size_t text_character_size(slice_t text);

/* Reads one or more digits and nothing else. A number past UINT64_MAX reads as UINT64_MAX. */
bool text_to_number(slice_t text, uint64_t *number);
/* Writes at most TEXT_NUMBER_SIZE digits and returns the place after them. */
char *text_put_number(char *out, uint64_t number);
