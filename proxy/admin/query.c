#include "proxy/admin/query.h"

#include "proxy/base/text.h"

slice_t query_decode(slice_t text, char plus, arena_t *arena)
{
    char *decoded = arena_alloc(arena, text.size);
    size_t size = 0;
    for (size_t i = 0; i < text.size; i++) {
        char c = text.data[i];
        int byte = text_escaped_byte(slice_after(text, i));
        decoded[size++] = (char)(byte >= 0 ? byte : c == '+' ? plus : c);
        i += byte >= 0 ? 2 : 0;
    }
    return (slice_t){decoded, size};
}

bool query_next(slice_t *query, arena_t *arena, query_parameter_t *parameter)
{
    slice_t value = SLICE("");
    while (query->size && value.size == 0)
        value = slice_split(query, '&');
    if (value.size == 0)
        return false;
    slice_t name = slice_split(&value, '=');
    *parameter = (query_parameter_t){query_decode(name, ' ', arena), query_decode(value, ' ', arena)};
    return true;
}
