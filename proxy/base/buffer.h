/* A growing queue of bytes: append at the back, consume from the front. A zeroed buffer is empty, and one that is
 * consumed to its end gives its memory back, so an idle connection holds none. Not thread-safe. */
#pragma once

#include "store/base/slice.h"

typedef struct {
    char *block;
    size_t start, size, capacity;
    bool is_in_transit;
} buffer_t;

/* Valid until the buffer is next changed. */
static inline slice_t buffer_slice(const buffer_t *buffer)
{
    return buffer->size ? (slice_t){buffer->block + buffer->start, buffer->size} : SLICE("");
}

/* Makes room for `size` more bytes and returns it. Add what was written there to `buffer->size`. */
__attribute__((returns_nonnull)) char *buffer_reserve(buffer_t *buffer, size_t size);
void buffer_append(buffer_t *buffer, slice_t bytes);
/* Appends, and counts the buffer's memory as in transit (transit.h) until it is next empty. */
void buffer_hold(buffer_t *buffer, slice_t bytes);
/* Gives back the memory of what has been consumed, if that is most of it. For bytes that may now wait a long time. */
void buffer_shrink(buffer_t *buffer);
__attribute__((format(printf, 2, 3))) void buffer_printf(buffer_t *buffer, const char *format, ...);
void buffer_consume(buffer_t *buffer, size_t size);
void buffer_free(buffer_t *buffer);
