#include "store/purge/url.h"

#include <stdlib.h>

typedef enum { BYTE_OTHER, BYTE_UNRESERVED, BYTE_RESERVED } byte_class_t;

/* RFC 3986, sections 2.2 and 2.3. */
static const uint8_t classes[UINT8_MAX + 1] = {
    ['a' ... 'z'] = BYTE_UNRESERVED, ['A' ... 'Z'] = BYTE_UNRESERVED, ['0' ... '9'] = BYTE_UNRESERVED,
    ['-'] = BYTE_UNRESERVED,         ['.'] = BYTE_UNRESERVED,         ['_'] = BYTE_UNRESERVED,
    ['~'] = BYTE_UNRESERVED,         ['!'] = BYTE_RESERVED,           ['#' ... '$'] = BYTE_RESERVED,
    ['&' ... ','] = BYTE_RESERVED,   ['/'] = BYTE_RESERVED,           [':' ... ';'] = BYTE_RESERVED,
    ['='] = BYTE_RESERVED,           ['?' ... '@'] = BYTE_RESERVED,   ['['] = BYTE_RESERVED,
    [']'] = BYTE_RESERVED,
};

static int digit_value(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    return c >= 'A' && c <= 'F' ? c - 'A' + 10 : c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* The byte that the escape at that place stands for, or -1. */
static int escape_at(slice_t url, size_t at)
{
    int high = url.data[at] == '%' && url.size - at >= 3 ? digit_value(url.data[at + 1]) : -1;
    int low = high >= 0 ? digit_value(url.data[at + 2]) : -1;
    return low >= 0 ? high * 16 + low : -1;
}

/* Whether the text, which is a URL or a target, ends with a "." segment of its path and the slash after that. */
static bool ends_in_dot_segment(slice_t text)
{
    const size_t size = strlen("/./");
    if (text.size < size || !slice_equal(slice_after(text, text.size - size), SLICE("/./")))
        return false;
    return !slice_equal(text, SLICE("http://./")) && !slice_equal(text, SLICE("https://./"));
}

bool purge_key_is_plain(slice_t key)
{
    bool in_query = false;
    for (size_t at = 0; at < key.size; at++) {
        in_query |= key.data[at] == '?';
        if (key.data[at] == '/' && !in_query && ends_in_dot_segment(slice_first(key, at + 1)))
            return false;
        if (classes[(unsigned char)key.data[at]] != BYTE_OTHER)
            continue;
        int byte = escape_at(key, at);
        if (byte < 0 || classes[byte] == BYTE_UNRESERVED || key.data[at + 1] >= 'a' || key.data[at + 2] >= 'a')
            return false;
    }
    return true;
}

char *purge_url_put(char *out, slice_t url, url_spelling_t spelling)
{
    const char *digits = spelling == SPELLING_LOWER ? "0123456789abcdef" : "0123456789ABCDEF";
    const char *start = out;
    bool in_query = false;
    for (size_t at = 0; at < url.size; at++) {
        int escaped = escape_at(url, at);
        unsigned char byte = (unsigned char)(escaped >= 0 ? escaped : url.data[at]);
        at += escaped >= 0 ? 2 : 0;
        bool is_bare = classes[byte] == BYTE_OTHER ? spelling == SPELLING_LITERAL && byte >= ' ' && byte != '%'
                                                   : classes[byte] == BYTE_UNRESERVED || escaped < 0;
        if (is_bare)
            *out++ = (char)byte;
        else
            out = slice_put(out, (slice_t){(char[]){'%', digits[byte / 16], digits[byte % 16]}, 3});
        in_query |= out[-1] == '?';
        if (!in_query && ends_in_dot_segment((slice_t){start, (size_t)(out - start)}))
            out -= strlen("./");
    }
    return out;
}

bool purge_normal_url(slice_t key, normal_url_t *normal)
{
    *normal = (normal_url_t){purge_url_of(key), NULL};
    if (purge_key_is_plain(normal->url))
        return true;
    char *block = normal->block = malloc(URL_SPELLING_GROWTH * normal->url.size);
    if (block)
        normal->url = (slice_t){block, (size_t)(purge_url_put(block, normal->url, SPELLING_NORMAL) - block)};
    return block != NULL;
}

char *purge_other_rules_put(char *out, slice_t url, uint32_t rules)
{
    return varint_put(slice_put(slice_put(out, slice_split(&url, '?')), SLICE("\n")), rules);
}

bool purge_other_rules_read(slice_t name, uint32_t *rules)
{
    uint64_t number;
    slice_split(&name, '\n');
    if (!varint_take(&name, &number) || name.size > 0 || number > UINT32_MAX)
        return false;
    *rules = (uint32_t)number;
    return true;
}
