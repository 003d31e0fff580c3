#include "proxy/rules/readings.h"

#include <ctype.h>

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/target.h"

enum {
    /* A long path may have fewer readings, which bounds the work. */
    MAX_READINGS_SIZE = 128 * 1024,
    READINGS_OF_ANY_SIZE = 4,
    ESCAPE_SIZE = 3,
};

/* One thing that an origin may do to a path. It never makes it longer, and returns the place after what it wrote. */
typedef char *step_t(char *out, slice_t path);

bool readings_agree(slice_t path)
{
    enum { PLAIN, UNLESS_AFTER_SLASH, NEVER_PLAIN };
    static const uint8_t kinds[UINT8_MAX + 1] = {['.'] = UNLESS_AFTER_SLASH,
                                                 ['/'] = UNLESS_AFTER_SLASH,
                                                 ['%'] = NEVER_PLAIN,
                                                 [';'] = NEVER_PLAIN,
                                                 ['\\'] = NEVER_PLAIN};
    for (size_t i = 1; i < path.size; i++) {
        uint8_t kind = kinds[(unsigned char)path.data[i]];
        if (kind != PLAIN && (kind == NEVER_PLAIN || path.data[i - 1] == '/'))
            return false;
    }
    return true;
}

static char *decode_if(char *out, slice_t path, bool (*decodes)(int byte))
{
    for (size_t i = 0; i < path.size; i++) {
        int byte = path.data[i] == '%' ? text_escaped_byte(slice_after(path, i)) : -1;
        bool is_decoded = byte >= 0 && (!decodes || decodes(byte));
        *out++ = (char)(is_decoded ? byte : path.data[i]);
        i += is_decoded ? ESCAPE_SIZE - 1 : 0;
    }
    return out;
}

static bool is_unwritable(int byte)
{
    return byte == ' ' || byte > INT8_MAX;
}

static bool is_unreserved(int byte)
{
    return isalnum(byte) || byte == '-' || byte == '.' || byte == '_' || byte == '~';
}

static bool is_no_slash(int byte)
{
    return byte != '/';
}

static bool is_no_star(int byte)
{
    return byte != '*';
}

static char *decode_unreserved(char *out, slice_t path)
{
    return decode_if(out, path, is_unreserved);
}

static char *decode_segments(char *out, slice_t path)
{
    return decode_if(out, path, is_no_slash);
}

static char *decode_all(char *out, slice_t path)
{
    return decode_if(out, path, NULL);
}

static bool looks_like_end(char c)
{
    return c == '?' || c == '#' || (unsigned char)c < ' ';
}

static char *stop_at_apparent_end(char *out, slice_t path)
{
    for (size_t i = 0; i < path.size && !looks_like_end(path.data[i]); i++)
        *out++ = path.data[i];
    return out;
}

static char *turn_backslashes(char *out, slice_t path)
{
    for (size_t i = 0; i < path.size; i++)
        *out++ = (char)(path.data[i] == '\\' ? '/' : path.data[i]);
    return out;
}

static char *drop_parameters(char *out, slice_t path)
{
    bool in_parameters = false;
    for (size_t i = 0; i < path.size; i++) {
        in_parameters = path.data[i] == ';' || (in_parameters && path.data[i] != '/');
        if (!in_parameters)
            *out++ = path.data[i];
    }
    return out;
}

static char *merge_slashes(char *out, slice_t path)
{
    for (size_t i = 0; i < path.size; i++)
        if (i == 0 || path.data[i] != '/' || path.data[i - 1] != '/')
            *out++ = path.data[i];
    return out;
}

/* As a file name is resolved, where "/a/b/.." is "/a" and not "/a/". */
static char *resolve_as_file(char *out, slice_t path)
{
    char *end = rules_put_without_dot_segments(out, path);
    return end - (end > out + 1 && end[-1] == '/' && path.data[path.size - 1] != '/');
}

/* To a parser of whole URLs, "//a/b" is the path "/b" on the host "a". */
static char *drop_apparent_host(char *out, slice_t path)
{
    if (slice_starts_with(path, SLICE("//"))) {
        while (slice_starts_with(path, SLICE("/")))
            path = slice_after(path, 1);
        syntax_take_until(&path, "/");
    }
    return slice_put(out, path.size ? path : SLICE("/"));
}

static slice_t decoded(slice_t path, bool (*decodes)(int byte), arena_t *arena)
{
    if (!memchr(path.data, '%', path.size))
        return path;
    char *out = arena_alloc(arena, path.size);
    return (slice_t){out, (size_t)(decode_if(out, path, decodes) - out)};
}

slice_t reading_literal(slice_t path, arena_t *arena)
{
    return decoded(path, is_unwritable, arena);
}

slice_t reading_of_pattern(slice_t pattern, arena_t *arena)
{
    return decoded(pattern, is_no_star, arena);
}

slice_t reading_eager(slice_t path, arena_t *arena)
{
    static step_t *const steps[] = {decode_all,      stop_at_apparent_end, turn_backslashes,
                                    drop_parameters, merge_slashes,        rules_put_without_dot_segments};
    if (readings_agree(path))
        return path;
    char *spaces[] = {arena_alloc(arena, path.size), arena_alloc(arena, path.size)};
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        path = (slice_t){spaces[i % 2], (size_t)(steps[i](spaces[i % 2], path) - spaces[i % 2])};
    return path;
}

bool reading_eager_stops_early(slice_t path)
{
    for (size_t i = 0; i < path.size; i++) {
        int byte = path.data[i] == '%' ? text_escaped_byte(slice_after(path, i)) : -1;
        if (byte >= 0 && looks_like_end((char)byte))
            return true;
    }
    return false;
}

/* Until no escape is left, and yet in one pass: each byte that is written may complete another escape. */
static slice_t decode_repeatedly(slice_t path, arena_t *arena)
{
    if (!memchr(path.data, '%', path.size))
        return path;
    char *out = arena_alloc(arena, path.size);
    size_t size = 0;
    for (size_t i = 0; i < path.size; i++) {
        out[size++] = path.data[i];
        for (int byte; size >= ESCAPE_SIZE && out[size - ESCAPE_SIZE] == '%' &&
                       (byte = text_escaped_byte((slice_t){out + size - ESCAPE_SIZE, ESCAPE_SIZE})) >= 0;) {
            size -= ESCAPE_SIZE - 1;
            out[size - 1] = (char)byte;
        }
    }
    return (slice_t){out, size};
}

static bool separates(char c)
{
    return c == '/' || c == '\\';
}

bool readings_climb(slice_t path, arena_t *arena)
{
    path = decode_repeatedly(path, arena);
    for (size_t i = 0; i + 2 < path.size; i++) {
        const char *at = path.data + i;
        if (separates(at[0]) && at[1] == '.' && at[2] == '.' &&
            (i + 3 == path.size || separates(at[3]) || at[3] == ';' || looks_like_end(at[3])))
            return true;
    }
    return false;
}

static void add_if_new(readings_t *readings, slice_t path)
{
    for (size_t i = readings->count; i > 0; i--)
        if (slice_equal(readings->items[i - 1], path))
            return;
    readings->is_incomplete |= readings->count == MAX_READINGS ||
                               (readings->count >= READINGS_OF_ANY_SIZE && readings->size > MAX_READINGS_SIZE);
    if (readings->is_incomplete)
        return;
    readings->items[readings->count++] = arena_copy(readings->arena, path);
    readings->size += path.size;
}

void readings_add(readings_t *readings, slice_t path)
{
    add_if_new(readings, reading_literal(path, readings->arena));
}

static void take_step(readings_t *readings, slice_t path, step_t *step, char *space)
{
    slice_t reading = {space, (size_t)(step(space, path) - space)};
    if (!slice_equal(reading, path))
        add_if_new(readings, reading);
}

static void take_tidying_steps(readings_t *readings, slice_t path, char *space)
{
    static step_t *const steps[] = {decode_unreserved, decode_segments,    decode_all,
                                    turn_backslashes,  drop_parameters,    merge_slashes,
                                    resolve_as_file,   drop_apparent_host, rules_put_without_dot_segments};
    if (readings_agree(path))
        return;
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        take_step(readings, path, steps[i], space);
}

void readings_complete(readings_t *readings)
{
    char *space = arena_alloc(readings->arena, readings->size);
    for (size_t i = 0; i < readings->count && !readings->is_incomplete; i++)
        take_tidying_steps(readings, readings->items[i], space);
    readings->whole_count = readings->count;
    for (size_t i = 0; i < readings->count && !readings->is_incomplete; i++) {
        take_step(readings, readings->items[i], stop_at_apparent_end, space);
        if (i >= readings->whole_count)
            take_tidying_steps(readings, readings->items[i], space);
    }
}
