#include "proxy/http/fields.h"

#include <assert.h>

#include "proxy/base/memory.h"
#include "proxy/base/text.h"

static_assert(FIELD_ID_COUNT <= 128, "fields_t.present has a bit for each id");

const field_t *fields_find(const fields_t *fields, field_id_t id)
{
    if (!fields_has(fields, id))
        return NULL;
    fields_for_each (field, fields)
        if (field->id == id)
            return field;
    return NULL;
}

const field_t *fields_find_named(const fields_t *fields, slice_t name)
{
    fields_for_each (field, fields)
        if (text_equal(field->name, name))
            return field;
    return NULL;
}

slice_t fields_value(const fields_t *fields, field_id_t id)
{
    const field_t *field = fields_find(fields, id);
    return field ? field->value : SLICE("");
}

size_t fields_count(const fields_t *fields, field_id_t id)
{
    size_t count = 0;
    if (fields_has(fields, id))
        fields_for_each (field, fields)
            count += field->id == id;
    return count;
}

void fields_reserve(fields_t *fields, arena_t *arena, size_t count)
{
    if (fields->items && fields->count + count <= fields->capacity)
        return;
    fields->capacity = MAX(fields->count + count, MAX(2 * fields->count, 8));
    field_t *items = arena_alloc(arena, fields->capacity * sizeof *items);
    if (fields->items)
        memcpy(items, fields->items, fields->count * sizeof *items);
    fields->items = items;
}

void fields_add(fields_t *fields, arena_t *arena, field_id_t id, slice_t value)
{
    fields_append(fields, arena, (field_t){id, field_name_of(id), value});
}

void fields_add_named(fields_t *fields, arena_t *arena, slice_t name, slice_t value)
{
    fields_append(fields, arena, (field_t){field_id_of(name), name, value});
}

void fields_remove_if(fields_t *fields, bool (*unwanted)(const field_t *field, const void *context),
                      const void *context)
{
    size_t count = fields->count;
    *fields = (fields_t){.items = fields->items, .capacity = fields->capacity};
    for (size_t i = 0; i < count; i++)
        if (!unwanted(&fields->items[i], context))
            fields_append(fields, NULL, fields->items[i]); /* in its own room */
}

static bool has_id(const field_t *field, const void *id)
{
    return field->id == *(const field_id_t *)id;
}

void fields_remove(fields_t *fields, field_id_t id)
{
    if (fields_has(fields, id))
        fields_remove_if(fields, has_id, &id);
}

typedef struct {
    slice_t names[FIELDS_MAX_CONNECTION_OPTIONS];
    size_t count;
} options_t;

bool fields_guard_response(field_id_t id)
{
    return id == FIELD_CACHE_CONTROL || id == FIELD_CDN_CACHE_CONTROL || id == FIELD_SURROGATE_CONTROL ||
           id == FIELD_EXPIRES || id == FIELD_SET_COOKIE || id == FIELD_VARY || id == FIELD_CONTENT_ENCODING;
}

static bool is_hop_by_hop(const field_t *field, const void *context)
{
    const options_t *options = context;
    for (size_t i = 0; i < options->count; i++)
        if (text_equal(field->name, options->names[i]))
            return !fields_guard_response(field->id);
    return field->id == FIELD_CONNECTION;
}

static void remove_connection_options(fields_t *fields)
{
    options_t options;
    options.count = 0;
    fields_for_each (field, fields) {
        slice_t list = field->id == FIELD_CONNECTION ? field->value : SLICE("");
        while (options.count < COUNT_OF(options.names) && fields_next_member(&list, &options.names[options.count]))
            options.count++;
    }
    fields_remove_if(fields, is_hop_by_hop, &options);
}

void fields_remove_hop_by_hop(fields_t *fields)
{
    static const field_id_t always[] = {FIELD_HTTP2_SETTINGS,
                                        FIELD_KEEP_ALIVE,
                                        FIELD_PROXY_AUTHENTICATE,
                                        FIELD_PROXY_AUTHENTICATION_INFO,
                                        FIELD_PROXY_AUTHORIZATION,
                                        FIELD_PROXY_CONNECTION,
                                        FIELD_TE,
                                        FIELD_TRANSFER_ENCODING,
                                        FIELD_UPGRADE};
    if (fields_has(fields, FIELD_CONNECTION))
        remove_connection_options(fields);
    for (size_t i = 0; i < COUNT_OF(always); i++)
        fields_remove(fields, always[i]);
}

fields_t fields_share(const fields_t *fields, arena_t *arena, size_t spare)
{
    fields_t shared = *fields;
    shared.capacity = fields->count + spare;
    shared.items = arena_alloc(arena, shared.capacity * sizeof(field_t));
    if (fields->count)
        memcpy(shared.items, fields->items, fields->count * sizeof(field_t));
    return shared;
}

fields_t fields_copy(const fields_t *fields, arena_t *arena)
{
    fields_t copy = fields_share(fields, arena, 4);
    for (size_t i = 0; i < copy.count; i++) {
        copy.items[i].name = arena_copy(arena, copy.items[i].name);
        copy.items[i].value = arena_copy(arena, copy.items[i].value);
    }
    return copy;
}

static size_t member_size(slice_t list)
{
    bool quoted = false;
    for (size_t i = 0; i < list.size; i++) {
        if (list.data[i] == '"')
            quoted = !quoted;
        else if (quoted && list.data[i] == '\\')
            i++;
        else if (!quoted && list.data[i] == ',')
            return i;
    }
    return list.size;
}

bool fields_next_member(slice_t *list, slice_t *member)
{
    while (list->size) {
        size_t size = member_size(*list);
        *member = text_trim(slice_first(*list, size));
        *list = slice_after(*list, MIN(size + 1, list->size));
        if (member->size)
            return true;
    }
    return false;
}

bool fields_lists(const fields_t *fields, field_id_t id, slice_t token)
{
    if (!fields_has(fields, id))
        return false;
    fields_for_each (field, fields) {
        slice_t list = field->id == id ? field->value : SLICE("");
        for (slice_t member; fields_next_member(&list, &member);)
            if (text_equal(member, token))
                return true;
    }
    return false;
}

bool fields_say_grpc(const fields_t *fields)
{
    slice_t type = fields_value(fields, FIELD_CONTENT_TYPE);
    return text_starts_with(type, SLICE("application/grpc")) && !text_starts_with(type, SLICE("application/grpc-web"));
}

bool fields_may_trail(slice_t name)
{
    field_id_t id = field_id_of(name);
    if (id == FIELD_OTHER)
        return !text_starts_with(name, SLICE("X-Forwarded-")) && !text_equal(name, SLICE("X-Real-IP"));
    return id == FIELD_CONTENT_DIGEST || id == FIELD_CONTENT_MD5 || id == FIELD_ETAG;
}

size_t fields_text_size(const fields_t *fields)
{
    size_t size = 0;
    fields_for_each (field, fields)
        size += field->name.size + field->value.size + sizeof ": \r\n" - 1;
    return size;
}

char *fields_put_text(char *out, const fields_t *fields)
{
    fields_for_each (field, fields) {
        out = slice_put(slice_put(out, field->name), SLICE(": "));
        out = slice_put(slice_put(out, field->value), SLICE("\r\n"));
    }
    return out;
}
