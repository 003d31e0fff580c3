#include "proxy/cli/trace/lines.h"

#include "proxy/base/text.h"

enum { BYTE_ORDER_MARK = 0xfeff, HIGH_SURROGATE = 0xd800, LOW_SURROGATE = 0xdc00, SURROGATE_BITS = 10 };

#define UTF8_BYTE_ORDER_MARK "\xef\xbb\xbf"
#define END_OF_DOS_FILE "\x1a"

static uint32_t unit_from(slice_t bytes, unsigned size, bool big_endian)
{
    uint32_t unit = 0;
    for (unsigned i = 0; i < size; i++)
        unit = unit << 8 | (unsigned char)bytes.data[big_endian ? i : size - 1 - i];
    return unit;
}

/* Wide text starts with its byte-order mark or else, as a line does, with an ASCII character. */
static bool try_encoding(lines_t *lines, unsigned size, bool big_endian)
{
    uint32_t first = lines->block.size < size ? 0 : unit_from(lines->block, size, big_endian);
    if (first != BYTE_ORDER_MARK && (first == 0 || first >= 0x80))
        return false;
    lines->unit_size = size;
    lines->big_endian = big_endian;
    return true;
}

void lines_start(lines_t *lines, FILE *file)
{
    source_start(&lines->source, file);
    lines->block = source_read(&lines->source);
    lines->unit_size = 1;
    lines->big_endian = lines->after_return = false;
    for (unsigned size = 4; size > 1; size /= 2)
        if (try_encoding(lines, size, false) || try_encoding(lines, size, true))
            return;
}

/* No unit spans two blocks, since only the last block is short. */
static bool peek_unit(lines_t *lines, uint32_t *unit)
{
    if (!lines->block.size)
        lines->block = source_read(&lines->source);
    if (lines->block.size < lines->unit_size)
        return false;
    *unit = unit_from(lines->block, lines->unit_size, lines->big_endian);
    return true;
}

/* A byte of UTF-8, or a whole character of wide text. */
static bool read_character(lines_t *lines, uint32_t *character)
{
    uint32_t low;
    if (!peek_unit(lines, character))
        return false;
    lines->block = slice_after(lines->block, lines->unit_size);
    if (*character >> SURROGATE_BITS == HIGH_SURROGATE >> SURROGATE_BITS && peek_unit(lines, &low) &&
        low >> SURROGATE_BITS == LOW_SURROGATE >> SURROGATE_BITS) {
        *character = 0x10000 + ((*character - HIGH_SURROGATE) << SURROGATE_BITS) + (low - LOW_SURROGATE);
        lines->block = slice_after(lines->block, lines->unit_size);
    }
    return true;
}

static size_t put_character(lines_t *lines, size_t size, uint32_t character)
{
    static const uint8_t leads[] = {0x00, 0xc0, 0xe0, 0xf0};
    unsigned following = lines->unit_size == 1 || character < 0x80 ? 0 : character < 0x800 ? 1 : 2;
    following += character > 0xffff;
    if (size < TRACE_MAX_LINE)
        lines->line[size++] = (char)(leads[following] | character >> 6 * following);
    while (following-- && size < TRACE_MAX_LINE)
        lines->line[size++] = (char)(0x80 | (character >> 6 * following & 0x3f));
    return size;
}

/* Files that were joined have a mark at the start of each. */
static slice_t tidy(slice_t line)
{
    while (slice_starts_with(line, SLICE(UTF8_BYTE_ORDER_MARK)))
        line = slice_after(line, strlen(UTF8_BYTE_ORDER_MARK));
    line.size -= line.size && line.data[line.size - 1] == *END_OF_DOS_FILE;
    /* A tab at the start ends an empty cell. */
    while (line.size && line.data[0] == ' ')
        line = slice_after(line, 1);
    while (line.size && text_is_blank(line.data[line.size - 1]))
        line.size--;
    return line;
}

bool lines_next(lines_t *lines, slice_t *line)
{
    size_t size = 0;
    uint32_t character = 0;
    bool more;
    while ((more = read_character(lines, &character))) {
        bool ends_pair = lines->after_return && character == '\n';
        lines->after_return = character == '\r';
        if (ends_pair)
            continue;
        if (character == '\r' || character == '\n')
            break;
        size = put_character(lines, size, character);
    }
    *line = (slice_t){lines->line, size};
    if (size < TRACE_MAX_LINE)
        *line = tidy(*line);
    return more || size;
}
