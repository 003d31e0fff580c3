#include "proxy/http/chunked.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/http/h2o_parser.h"

enum { MAX_SIZE_LINE = 4096, MAX_TRAILER_FIELDS = 100 };

enum { IN_SIZE, AFTER_SIZE, IN_EXTENSION, AT_SIZE_LF, IN_DATA, AT_DATA_CR, AT_DATA_LF, IN_TRAILER, ENDED, MALFORMED };

static int step_after_size(char c)
{
    if (c == '\r')
        return AT_SIZE_LF;
    if (c == ';')
        return IN_EXTENSION;
    return text_is_blank(c) ? AFTER_SIZE : MALFORMED;
}

static int step_in_size(chunked_t *decoder, char c)
{
    int digit = text_hex_digit(c);
    if (digit < 0)
        return decoder->line_size > 1 ? step_after_size(c) : MALFORMED;
    if (decoder->left >> 59)
        return MALFORMED;
    decoder->left = decoder->left << 4 | (uint64_t)digit;
    return IN_SIZE;
}

static int step_in_trailer(chunked_t *decoder, char c)
{
    slice_t before = buffer_slice(&decoder->trailer);
    bool after_cr = before.size && before.data[before.size - 1] == '\r';
    if (after_cr != (c == '\n') || before.size >= CHUNKED_MAX_TRAILER_SIZE)
        return MALFORMED;
    bool ends_empty_line = after_cr && (before.size == 1 || before.data[before.size - 2] == '\n');
    buffer_hold(&decoder->trailer, (slice_t){&c, 1});
    return ends_empty_line ? ENDED : IN_TRAILER;
}

static int step(chunked_t *decoder, char c)
{
    if (decoder->state <= AT_SIZE_LF && ++decoder->line_size > MAX_SIZE_LINE)
        return MALFORMED;
    switch (decoder->state) {
    case IN_SIZE:
        return step_in_size(decoder, c);
    case AFTER_SIZE:
        return step_after_size(c);
    case IN_EXTENSION:
        if (c == '\r')
            return AT_SIZE_LF;
        return (unsigned char)c >= ' ' || c == '\t' ? IN_EXTENSION : MALFORMED;
    case AT_SIZE_LF:
        decoder->line_size = 0;
        if (c != '\n')
            return MALFORMED;
        return decoder->left ? IN_DATA : IN_TRAILER;
    case AT_DATA_CR:
        return c == '\r' ? AT_DATA_LF : MALFORMED;
    case AT_DATA_LF:
        return c == '\n' ? IN_SIZE : MALFORMED;
    default:
        return step_in_trailer(decoder, c);
    }
}

chunked_result_t chunked_decode(chunked_t *decoder, slice_t *input, slice_t *data)
{
    while (input->size && decoder->state != IN_DATA && decoder->state < ENDED) {
        decoder->state = step(decoder, input->data[0]);
        *input = slice_after(*input, 1);
    }
    *data = slice_first(*input, decoder->state == IN_DATA ? MIN(input->size, decoder->left) : 0);
    if (data->size) {
        *input = slice_after(*input, data->size);
        decoder->left -= data->size;
        if (decoder->left == 0)
            decoder->state = AT_DATA_CR;
    }
    if (decoder->state == MALFORMED)
        return CHUNKED_MALFORMED;
    return decoder->state == ENDED ? CHUNKED_ENDED : CHUNKED_MORE;
}

bool chunked_trailers(const chunked_t *decoder, fields_t *trailers, arena_t *arena)
{
    phr_field_t lines[MAX_TRAILER_FIELDS];
    size_t count = COUNT_OF(lines);
    slice_t section = arena_copy(arena, buffer_slice(&decoder->trailer));
    if (phr_parse_headers(section.data, section.size, lines, &count, 0) < 0)
        return false;
    for (size_t i = 0; i < count; i++) {
        if (lines[i].name.size == 0)
            return false;
        if (fields_may_trail(lines[i].name))
            fields_add_named(trailers, arena, lines[i].name, text_trim(lines[i].value));
    }
    return true;
}

void chunked_reset(chunked_t *decoder)
{
    buffer_free(&decoder->trailer);
    *decoder = (chunked_t){0};
}

char *chunked_put_size(char *out, uint64_t size)
{
    int shift = 0;
    while (shift < 60 && size >> (shift + 4))
        shift += 4;
    for (; shift >= 0; shift -= 4)
        *out++ = "0123456789abcdef"[size >> shift & 0xf];
    return slice_put(out, SLICE("\r\n"));
}

slice_t chunked_ending(const fields_t *trailers, arena_t *arena)
{
    size_t size = sizeof "0\r\n\r\n" - 1 + fields_text_size(trailers);
    char *ending = arena_alloc(arena, size);
    slice_put(fields_put_text(slice_put(ending, SLICE("0\r\n")), trailers), SLICE("\r\n"));
    return (slice_t){ending, size};
}
