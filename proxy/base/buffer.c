#include "proxy/base/buffer.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>

#include "proxy/base/memory.h"

enum { MIN_CAPACITY = 512 };

char *buffer_reserve(buffer_t *buffer, size_t size)
{
    if (!buffer->block || size > buffer->capacity - buffer->start - buffer->size) {
        size_t capacity = MAX(MAX(buffer->size + size, 2 * buffer->size), MIN_CAPACITY);
        char *block = memory_alloc(capacity);
        if (buffer->block)
            slice_put(block, buffer_slice(buffer));
        free(buffer->block);
        *buffer = (buffer_t){.block = block, .size = buffer->size, .capacity = capacity};
    }
    return buffer->block + buffer->start + buffer->size;
}

void buffer_append(buffer_t *buffer, slice_t bytes)
{
    if (bytes.size == 0)
        return;
    slice_put(buffer_reserve(buffer, bytes.size), bytes);
    buffer->size += bytes.size;
}

void buffer_printf(buffer_t *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);

    size_t size = (size_t)MAX(length, 0);
    va_start(arguments, format);
    vsnprintf(buffer_reserve(buffer, size + 1), size + 1, format, arguments);
    va_end(arguments);
    buffer->size += size;
}

void buffer_consume(buffer_t *buffer, size_t size)
{
    assert(size <= buffer->size);
    buffer->start += size;
    buffer->size -= size;
    if (buffer->size == 0 && buffer->block)
        buffer_free(buffer);
}

void buffer_free(buffer_t *buffer)
{
    free(buffer->block);
    *buffer = (buffer_t){0};
}
