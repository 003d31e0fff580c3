#include "proxy/origin/response_fields.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"

#define FLAWED_FRAMING "the response's Content-Length or Transfer-Encoding is folded, or has a stray character"
#define HIDDEN_FIELD "the response has a field that a stray CR or leading white space hides"

static size_t empty_line_size(slice_t text)
{
    return slice_starts_with(text, SLICE("\r\n")) ? 2 : slice_starts_with(text, SLICE("\n"));
}

size_t response_fields_size(slice_t text, size_t seen)
{
    slice_t rest = slice_after(text, seen - MIN(seen, sizeof "\n\r" - 1));
    if (rest.size < text.size) /* which may be in the middle of a line */
        slice_split(&rest, '\n');
    while (rest.size && !empty_line_size(rest))
        slice_split(&rest, '\n');
    return rest.size ? text.size - rest.size + empty_line_size(rest) : 0;
}

static slice_t take_line(slice_t *section)
{
    slice_t line = slice_split(section, '\n');
    line.size -= line.size && line.data[line.size - 1] == '\r';
    return line;
}

static bool starts_blank(slice_t text)
{
    return text.size && text_is_blank(text.data[0]);
}

static bool is_control(char c)
{
    return ((unsigned char)c < ' ' && c != '\t') || c == '\x7f';
}

static bool has_control(slice_t text)
{
    bool found = false;
    for (size_t i = 0; i < text.size; i++)
        found |= is_control(text.data[i]);
    return found;
}

static bool frames_body(field_id_t id)
{
    return id == FIELD_CONTENT_LENGTH || id == FIELD_TRANSFER_ENCODING;
}

/* The field that `text` would be, to a reader that took it for a line. */
static field_id_t apparent_field(slice_t text)
{
    slice_t rest = text, name = slice_split(&rest, ':');
    return name.size < text.size ? field_id_of(text_trim(name)) : FIELD_OTHER;
}

/* Whether losing it could change where the body ends, or who may have it. */
static bool must_not_be_lost(slice_t text)
{
    field_id_t id = apparent_field(text);
    return frames_body(id) || fields_guard_response(id);
}

static const char *check_piece(slice_t piece)
{
    if (piece.size && memchr(piece.data, '\0', piece.size))
        return "the response has a zero byte in a field";
    for (slice_split(&piece, '\r'); piece.size;)
        if (must_not_be_lost(slice_split(&piece, '\r')))
            return HIDDEN_FIELD;
    return NULL;
}

static size_t folded_size(slice_t section)
{
    slice_t rest = section;
    while (starts_blank(rest))
        take_line(&rest);
    return section.size - rest.size;
}

static char *put_without_controls(char *out, slice_t text)
{
    for (size_t i = 0; i < text.size; i++)
        *out++ = (char)(is_control(text.data[i]) ? ' ' : text.data[i]);
    return out;
}

/* Takes the lines that continue the value off `section`. Each fold, and each control character, becomes a space. */
static const char *mend_value(slice_t *value, slice_t *section, arena_t *arena)
{
    char *start = arena_alloc(arena, value->size + folded_size(*section));
    char *out = put_without_controls(start, *value);
    const char *fault = check_piece(*value);
    while (!fault && starts_blank(*section)) {
        slice_t piece = text_trim(take_line(section));
        fault = frames_body(apparent_field(piece)) ? FLAWED_FRAMING : check_piece(piece);
        out = put_without_controls(slice_put(out, SLICE(" ")), piece);
    }
    *value = text_trim((slice_t){start, (size_t)(out - start)});
    return fault;
}

static const char *take_field(slice_t *section, field_t *field, arena_t *arena)
{
    slice_t line = take_line(section), value = line, spelled = slice_split(&value, ':'), name = text_trim(spelled);
    if (spelled.size == line.size || !text_is_token(name))
        return "the response has a line with no colon, or an invalid field name";
    *field = (field_t){field_id_of(name), name, text_trim(value)};
    bool needs_mending = starts_blank(*section) || has_control(value);
    if (frames_body(field->id) && (needs_mending || name.size != spelled.size))
        return FLAWED_FRAMING;
    return needs_mending ? mend_value(&field->value, section, arena) : NULL;
}

const char *response_fields_read(slice_t section, fields_t *fields, arena_t *arena)
{
    /* RFC 9112, section 2.2: these lines continue no field, and are passed over. */
    while (starts_blank(section)) {
        slice_t line = take_line(&section);
        if (must_not_be_lost(line) || check_piece(line))
            return HIDDEN_FIELD;
    }
    while (section.size && !empty_line_size(section)) {
        field_t field;
        const char *fault = take_field(&section, &field, arena);
        if (fault)
            return fault;
        fields_append(fields, arena, field);
    }
    return NULL;
}
