#include "conf/words.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum { LONGEST_QUOTED = 60, LONGEST_COMPARED = 40, SHORTEST_PART = 3, LONGEST_NUMBER = 19 };

bool conf_made_of(const char *text, const char *set)
{
    return *text && !text[strspn(text, set)];
}

bool conf_starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

bool conf_pattern_covers(const char *wide, const char *narrow)
{
    size_t size = strcspn(wide, "*");
    if (!wide[size] || strncmp(wide, narrow, size) != 0)
        return strcmp(wide, narrow) == 0;
    const char *rest = narrow + size, *end = rest + strlen(rest);
    for (wide += size + 1; wide[size = strcspn(wide, "*")]; wide += size + 1) {
        rest = memmem(rest, (size_t)(end - rest), wide, size);
        if (!rest)
            return false;
        rest += size;
    }
    return size <= (size_t)(end - rest) && strcmp(end - size, wide) == 0;
}

bool conf_parse_number(const char *text, uint64_t most, uint64_t *number)
{
    if (!conf_made_of(text, CONF_DIGITS) || strlen(text) > LONGEST_NUMBER)
        return false;
    *number = strtoull(text, NULL, 10);
    return *number <= most;
}

char *conf_trim(char *text)
{
    size_t size = strlen(text);
    while (size && strchr(CONF_SPACES, text[size - 1]))
        text[--size] = '\0';
    return text + strspn(text, CONF_SPACES);
}

size_t conf_character_size(const char *text)
{
    static const uint32_t least[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xC0 || bytes[0] >= 0xF8)
        return 0;
    size_t size = bytes[0] < 0xE0 ? 2 : bytes[0] < 0xF0 ? 3 : 4;
    uint32_t point = bytes[0] & (0x7FU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((bytes[i] & 0xC0) != 0x80)
            return 0;
        point = point << 6 | (bytes[i] & 0x3FU);
    }
    bool surrogate = point >= 0xD800 && point <= 0xDFFF;
    return point < least[size] || point > 0x10FFFF || surrogate ? 0 : size;
}

char *conf_make_printable(char *text)
{
    for (char *at = text; *at;) {
        size_t size = conf_character_size(at);
        if (size == 0 || iscntrl((unsigned char)*at))
            *at = '?';
        at += size ? size : 1;
    }
    return text;
}

const char *conf_quote(const char *text, char out[CONF_QUOTE_SIZE])
{
    const char *at = strrchr(text, '@');
    const char *shown = at ? at : text;
    snprintf(out, CONF_QUOTE_SIZE, "\"%s%.*s%s\"", at ? "..." : "", LONGEST_QUOTED, shown,
             strlen(shown) > LONGEST_QUOTED ? "..." : "");
    return out;
}

static bool alike(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b) || (strchr("-_ ", a) && strchr("-_ ", b));
}

/* Edits between two words, where swapping neighbours is one edit (optimal string alignment). */
static size_t edit_distance(const char *a, size_t a_size, const char *b, size_t b_size)
{
    size_t cost[LONGEST_COMPARED + 1][LONGEST_COMPARED + 1] = {{0}};
    for (size_t i = 0; i <= a_size; i++) {
        for (size_t j = 0; j <= b_size; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
            best = MIN(best, cost[i - 1][j - 1] + !alike(a[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && alike(a[i - 1], b[j - 2]) && alike(a[i - 2], b[j - 1]))
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[a_size][b_size];
}

static void add_choice(conf_guess_t *guess, const char *word)
{
    size_t used = strlen(guess->choices);
    snprintf(guess->choices + used, sizeof(guess->choices) - used, "%s%s", used ? ", " : "use one of: ", word);
}

void conf_guess_offer(conf_guess_t *guess, const char *word)
{
    add_choice(guess, word);
    size_t typed_size = strlen(guess->typed), word_size = strlen(word);
    if (MAX(typed_size, word_size) > LONGEST_COMPARED)
        return;
    size_t distance = edit_distance(guess->typed, typed_size, word, word_size);
    bool part = MIN(typed_size, word_size) >= SHORTEST_PART &&
                (strcasestr(word, guess->typed) || strcasestr(guess->typed, word));
    bool near = part || distance <= (MAX(typed_size, word_size) + 1) / 3;
    if (near && (!guess->nearest || distance < guess->distance)) {
        guess->nearest = word;
        guess->distance = distance;
    }
}

const char *conf_guess_mend(conf_guess_t *guess)
{
    if (guess->nearest)
        snprintf(guess->choices, sizeof(guess->choices), "did you mean \"%s\"?", guess->nearest);
    return guess->choices;
}
