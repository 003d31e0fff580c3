#include "proxy/cli/remote/output.h"

#include <errno.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "conf/units.h"
#include "proxy/admin/json.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"

enum { PARAGRAPH_WIDTH = 100, REPLACEMENT_CHARACTER = 0xfffd };

bool output_flush(output_t *output)
{
    for (slice_t rest = buffer_slice(&output->text); rest.size && !output->error;) {
        ssize_t written = write(STDOUT_FILENO, rest.data, rest.size);
        if (written >= 0)
            rest = slice_after(rest, (size_t)written);
        else if (errno == EAGAIN)
            poll(&(struct pollfd){.fd = STDOUT_FILENO, .events = POLLOUT}, 1, -1);
        else if (errno != EINTR)
            output->error = errno;
    }
    buffer_free(&output->text);
    return !output->error;
}

static uint32_t code_point(slice_t character)
{
    uint32_t code = (unsigned char)character.data[0] & (character.size == 1 ? 0x7fU : 0x7fU >> character.size);
    for (size_t i = 1; i < character.size; i++)
        code = code << 6 | ((unsigned char)character.data[i] & 0x3fU);
    return code;
}

static bool is_fit(uint32_t code)
{
    static const uint32_t unfit[][2] = {
        {0x00, 0x1f},     {0x7f, 0x9f},       /* C0, DEL and C1 */
        {0xad, 0xad},     {0x61c, 0x61c},     /* a soft hyphen, and the Arabic letter mark */
        {0x200b, 0x200f}, {0x2028, 0x202e},   /* zero widths, marks of direction, separators and overrides */
        {0x2060, 0x206f}, {0xfeff, 0xfeff},   /* joiners and isolates */
        {0xfff9, 0xfffb}, {0xe0000, 0xe007f}, /* annotations and tags */
    };
    for (size_t i = 0; i < COUNT_OF(unfit); i++)
        if (code >= unfit[i][0] && code <= unfit[i][1])
            return false;
    return true;
}

static void add_json_escape(buffer_t *out, uint32_t code)
{
    if (code > 0xffff)
        buffer_printf(out, "\\u%04X\\u%04X", 0xd800 + ((code - 0x10000) >> 10), 0xdc00 + (code & 0x3ff));
    else
        buffer_printf(out, "\\u%04X", code);
}

/* In valid JSON, a character below a space is white space, and any other unfit one is within a string. */
void output_json(output_t *output, slice_t json)
{
    while (json.size && (unsigned char)json.data[json.size - 1] <= ' ')
        json.size--;
    for (size_t size; json.size; json = slice_after(json, MAX(size, 1))) {
        size = text_character_size(json);
        uint32_t code = size ? code_point(slice_first(json, size)) : REPLACEMENT_CHARACTER;
        if (size && (is_fit(code) || code == '\n'))
            buffer_append(&output->text, slice_first(json, size));
        else if (code > ' ')
            add_json_escape(&output->text, code);
    }
    buffer_append(&output->text, SLICE("\n"));
}

static const char *escape(slice_t text, size_t widest_character, arena_t *arena)
{
    char *escaped = arena_alloc(arena, 3 * text.size + 1), *out = escaped;
    while (text.size) {
        size_t size = text_character_size(text);
        bool is_kept = size > 0 && size <= widest_character && is_fit(code_point(slice_first(text, size)));
        out = is_kept ? slice_put(out, slice_first(text, size))
                      : out + snprintf(out, sizeof "%FF", "%%%02X", (unsigned char)text.data[0]);
        text = slice_after(text, is_kept ? size : 1);
    }
    *out = '\0';
    return escaped;
}

const char *printable(slice_t text, arena_t *arena)
{
    return escape(text, SIZE_MAX, arena);
}

const char *printable_ascii(slice_t text, arena_t *arena)
{
    return escape(text, 1, arena);
}

const char *printable_member(const json_t *object, const char *key, arena_t *arena)
{
    return printable(json_slice(json_object_get(object, key)), arena);
}

void output_lines(output_t *output, const char *indent, slice_t text, arena_t *arena)
{
    while (text.size)
        buffer_printf(&output->text, "%s%s\n", indent, printable(slice_split(&text, '\n'), arena));
}

void output_paragraph(output_t *output, const char *label, const char *text)
{
    size_t indent = strlen(label), width = PARAGRAPH_WIDTH - indent;
    for (slice_t rest = slice_of(text); rest.size; label = "") {
        const char *space = rest.size > width ? memrchr(rest.data, ' ', width + 1) : NULL;
        if (!space && rest.size > width)
            space = memchr(rest.data, ' ', rest.size);
        slice_t line = space ? slice_first(rest, (size_t)(space - rest.data)) : rest;
        buffer_printf(&output->text, "%-*s%.*s\n", (int)indent, label, SLICE_ARGS(line));
        rest = slice_after(rest, line.size + (space != NULL));
    }
}

double number_member(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

const char *size_text(double bytes, arena_t *arena)
{
    return conf_format_size((uint64_t)fmin(fmax(bytes, 0), (double)CONF_MAX_SIZE),
                            arena_alloc(arena, CONF_UNIT_TEXT_SIZE));
}

const char *duration_text(double seconds, arena_t *arena)
{
    if (seconds >= 1)
        return arena_printf(arena, "%.1fs", seconds).data;
    return arena_printf(arena, seconds >= 0.01 ? "%.0fms" : "%.2fms", seconds * 1000).data;
}
