#include "proxy/cli/trace/words.h"

#include "policy/node.h"

enum { STATUS_SIZE = 3 };

slice_t word_take(slice_t *rest)
{
    size_t size = 0;
    while (size < rest->size && !text_is_blank(rest->data[size]))
        size++;
    slice_t word = slice_first(*rest, size);
    *rest = text_trim(slice_after(*rest, size));
    return word;
}

bool word_take_quoted(slice_t *rest, slice_t *text)
{
    if (!slice_starts_with(*rest, SLICE("\"")))
        return false;
    for (size_t i = 1; i < rest->size; i += rest->data[i] == '\\' ? 2 : 1) {
        if (rest->data[i] == '"' && (i + 1 == rest->size || text_is_blank(rest->data[i + 1]))) {
            *text = slice_after(slice_first(*rest, i), 1);
            *rest = text_trim(slice_after(*rest, i + 1));
            return true;
        }
    }
    return false;
}

slice_t word_take_field(slice_t *rest)
{
    slice_t text = *rest;
    if (!slice_starts_with(*rest, SLICE("\"")))
        return word_take(rest);
    if (!word_take_quoted(rest, &text))
        rest->size = 0;
    return text;
}

slice_t word_take_last(slice_t *rest)
{
    slice_t text = text_trim(*rest);
    size_t start = text.size;
    while (start && !text_is_blank(text.data[start - 1]))
        start--;
    *rest = text_trim(slice_first(text, start));
    return slice_after(text, start);
}

slice_t word_find(slice_t text, slice_t mark)
{
    const char *found = text.size ? memmem(text.data, text.size, mark.data, mark.size) : NULL;
    return slice_after(text, found ? (size_t)(found - text.data) : text.size);
}

size_t word_count_of(slice_t text, char character)
{
    size_t count = 0;
    for (size_t i = 0; i < text.size; i++)
        count += text.data[i] == character;
    return count;
}

bool word_made_of(slice_t word, const char *characters)
{
    for (size_t i = 0; i < word.size; i++)
        if (!word.data[i] || !strchr(characters, word.data[i]))
            return false;
    return word.size > 0;
}

bool word_is_number(slice_t word)
{
    uint64_t number;
    return text_to_number(word, &number);
}

bool word_is_status(slice_t word)
{
    return word.size == STATUS_SIZE && word_is_number(word);
}

/* 1,234,567 or 1 234 567. With points it could be a time in seconds. */
static bool read_grouped(slice_t word, uint64_t *number)
{
    enum { GROUP = 4, LONGEST = 19 };
    if (word.size < GROUP || word.size > LONGEST || word.size % GROUP == 0 || word.data[0] == '0')
        return false;
    *number = 0;
    for (size_t i = 0; i < word.size; i++) {
        bool is_gap = (word.size - i) % GROUP == 0;
        if (is_gap ? word.data[i] != ',' && word.data[i] != ' ' : !text_is_digit(word.data[i]))
            return false;
        if (!is_gap)
            *number = *number * 10 + (uint64_t)(word.data[i] - '0');
    }
    return true;
}

bool word_to_size(slice_t word, uint64_t *size)
{
    *size = 0;
    /* With three zeros, the point may set off thousands. */
    slice_t fraction = word_find(word, SLICE("."));
    if (slice_equal(fraction, SLICE(".0")) || slice_equal(fraction, SLICE(".00")))
        word.size -= fraction.size;
    return slice_equal(word, SLICE("-")) ||
           ((text_to_number(word, size) || read_grouped(word, size)) && *size <= POLICY_MAX_WEIGHT);
}

bool word_is_domain(slice_t word)
{
    slice_t name = slice_split(&word, ':');
    if ((word.size && !word_is_number(word)) || !word_made_of(name, WORD_LETTERS WORD_DIGITS ".-_"))
        return false;
    const char *dot = memrchr(name.data, '.', name.size);
    if (!dot)
        return text_equal(name, SLICE("localhost"));
    slice_t top = slice_after(name, (size_t)(dot - name.data) + 1);
    return (top.size > 1 && word_made_of(top, WORD_LETTERS)) || text_starts_with(top, SLICE("xn--"));
}

bool word_is_address(slice_t word)
{
    return word_count_of(word, ':') > 1 ? word_made_of(word, WORD_DIGITS "abcdefABCDEF:.")
                                        : word_count_of(word, '.') == 3 && word_made_of(word, WORD_DIGITS ".");
}
