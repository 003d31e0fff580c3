/* Small jobs on text that the parsers and their messages share. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CONF_COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONF_DIGITS "0123456789"
#define CONF_ALPHANUMERICS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" CONF_DIGITS
/* RFC 9110's token, less the `*`, which here would be mistaken for a wildcard. */
#define CONF_TOKEN_CHARACTERS CONF_ALPHANUMERICS "!#$%&'+-.^_`|~"
#define CONF_SPACES " \t\r\n"

enum { CONF_QUOTE_SIZE = 96, CONF_CHOICES_SIZE = 400 };

/* Whether the text is not empty and has only characters of the set. */
bool conf_made_of(const char *text, const char *set);
bool conf_starts_with(const char *text, const char *prefix);
/* Whether `wide` matches every text that `narrow` does, where a `*` in either stands for any run of characters. */
bool conf_pattern_covers(const char *wide, const char *narrow);
/* Reads a text of nothing but digits, up to `most`. */
bool conf_parse_number(const char *text, uint64_t most, uint64_t *number);
/* Cuts the spaces off the end and returns the place after those at the start. */
char *conf_trim(char *text);
/* The size of the valid UTF-8 character that starts a zero-ended text, or 0. */
size_t conf_character_size(const char *text);
/* Puts a question mark for each control character and each byte that is not valid UTF-8. Returns the text. */
char *conf_make_printable(char *text);

/* A user's text as a message shows it: in quotes, cut short, and without whatever may be a URL's password. */
#define CONF_QUOTE(text) conf_quote(text, (char[CONF_QUOTE_SIZE]){0})
const char *conf_quote(const char *text, char out[CONF_QUOTE_SIZE]);

/* Finds what was meant by `typed`. Set that member, offer each word that would have been right, then ask. */
typedef struct {
    const char *typed;
    const char *nearest; /* NULL while no word is near enough */
    size_t distance;
    char choices[CONF_CHOICES_SIZE];
} conf_guess_t;

void conf_guess_offer(conf_guess_t *guess, const char *word);
/* "did you mean ...?" or "use one of: ...". It ends the guess, and points into it. */
const char *conf_guess_mend(conf_guess_t *guess);
