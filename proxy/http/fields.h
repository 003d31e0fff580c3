/* Header or trailer fields, in order, one item a line. Names and values are borrowed, and values have no white space
 * at their ends. A zeroed list is empty. */
#pragma once

#include <stdint.h>

#include "proxy/base/arena.h"
#include "proxy/http/field_names.h"

typedef struct {
    field_id_t id;
    slice_t name, value;
} field_t;

typedef struct {
    field_t *items;
    size_t count, capacity;
    uint64_t present[2]; /* a bit for each id, so that asking for an absent field costs no search */
} fields_t;

#define fields_for_each(field, fields) \
    for (const field_t *(field) = (fields)->items; (field) && (field) != (fields)->items + (fields)->count; (field)++)

static inline bool fields_has(const fields_t *fields, field_id_t id)
{
    return fields->present[id / 64] >> (id % 64) & 1;
}

/* The first line with that name, or NULL. */
const field_t *fields_find(const fields_t *fields, field_id_t id);
const field_t *fields_find_named(const fields_t *fields, slice_t name);
/* The first line's value, or an empty one. */
slice_t fields_value(const fields_t *fields, field_id_t id);
size_t fields_count(const fields_t *fields, field_id_t id);

/* Makes room for `count` more. The other functions that add do so themselves. */
void fields_reserve(fields_t *fields, arena_t *arena, size_t count);

static inline void fields_append(fields_t *fields, arena_t *arena, field_t field)
{
    if (fields->count == fields->capacity)
        fields_reserve(fields, arena, 1);
    /* Member by member: a wide copy of what was just written in narrow pieces stalls the processor. */
    field_t *item = &fields->items[fields->count++];
    item->id = field.id;
    item->name.data = field.name.data;
    item->name.size = field.name.size;
    item->value.data = field.value.data;
    item->value.size = field.value.size;
    fields->present[field.id / 64] |= (uint64_t)1 << (field.id % 64);
}

void fields_add(fields_t *fields, arena_t *arena, field_id_t id, slice_t value);
void fields_add_named(fields_t *fields, arena_t *arena, slice_t name, slice_t value);

void fields_remove(fields_t *fields, field_id_t id);
void fields_remove_if(fields_t *fields, bool (*unwanted)(const field_t *field, const void *context),
                      const void *context);
/* Whether a private response could look public without that field, or its bytes mean something else. */
bool fields_guard_response(field_id_t id);
/* Removes the hop-by-hop fields, and those that Connection names (RFC 9110, section 7.6.1). Connection cannot remove a
 * field that says who may have a response, such as Cache-Control. */
void fields_remove_hop_by_hop(fields_t *fields);
/* Names in Connection past this many are ignored, which keeps the removal linear. Their fields are ordinary ones. */
enum { FIELDS_MAX_CONNECTION_OPTIONS = 64 };

/* A list of its own over the same names and values, with room for `spare` more. */
fields_t fields_share(const fields_t *fields, arena_t *arena, size_t spare);
/* A list with its own names and values. */
fields_t fields_copy(const fields_t *fields, arena_t *arena);

/* Takes the next member off a comma-separated list, trimmed. Skips empty members; a quoted string hides commas. */
bool fields_next_member(slice_t *list, slice_t *member);
/* Whether any line with that name lists `token`, in any letter case. */
bool fields_lists(const fields_t *fields, field_id_t id, slice_t token);

/* Whether Content-Type is that of a gRPC call, which streams and needs HTTP/2. gRPC-Web's is not. */
bool fields_say_grpc(const fields_t *fields);

/* Whether a trailer field of that name may be passed on. One that steers framing, routing, caching or identity may not:
 * a peer that merges trailers into the head would act on a field that crema never checked. */
bool fields_may_trail(slice_t name);

/* The fields as HTTP/1 lines, each ended by CRLF. `fields_put_text` returns the place after them. */
size_t fields_text_size(const fields_t *fields);
char *fields_put_text(char *out, const fields_t *fields);
