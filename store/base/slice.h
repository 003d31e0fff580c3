/* A view of bytes that someone else owns. It need not end in a zero, and `data` may be NULL when it is empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

typedef struct {
    const char *data;
    size_t size;
} slice_t;

/* A string literal as a slice; SLICE_INIT is the form for static tables. */
#define SLICE_INIT(literal)             \
    {                                   \
        "" literal, sizeof(literal) - 1 \
    }
#define SLICE(literal) ((slice_t)SLICE_INIT(literal))
/* The arguments for printf's "%.*s". */
#define SLICE_ARGS(slice) (int)(slice).size, (slice).data ? (slice).data : ""
/* The same, for as much of a client's text as an error repeats. */
#define SLICE_QUOTED(text) SLICE_ARGS(slice_first(text, (text).size < 200 ? (text).size : 200))

static inline slice_t slice_of(const char *text)
{
    return (slice_t){text, strlen(text)};
}

/* The first `size` bytes, which must exist. */
static inline slice_t slice_first(slice_t slice, size_t size)
{
    return (slice_t){slice.data, size};
}

/* All but the first `size` bytes, which must exist. */
static inline slice_t slice_after(slice_t slice, size_t size)
{
    return size == 0 ? slice : (slice_t){slice.data + size, slice.size - size};
}

static inline bool slice_equal(slice_t a, slice_t b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

static inline bool slice_starts_with(slice_t slice, slice_t prefix)
{
    return slice.size >= prefix.size && slice_equal(slice_first(slice, prefix.size), prefix);
}

/* Takes the bytes before the first `separator`, or all of them, off `rest`, and drops the separator. */
static inline slice_t slice_split(slice_t *rest, char separator)
{
    slice_t part = *rest;
    if (part.size == 0)
        return part;
    const char *end = part.data + part.size;
    const char *found = memchr(part.data, separator, part.size);
    part.size = (size_t)((found ? found : end) - part.data);
    *rest = found ? (slice_t){found + 1, (size_t)(end - found - 1)} : (slice_t){end, 0};
    return part;
}

/* Copies the bytes to `out` and returns the place after them. */
static inline char *slice_put(char *out, slice_t slice)
{
    if (slice.size)
        memcpy(out, slice.data, slice.size);
    return out + slice.size;
}
