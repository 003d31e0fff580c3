#include "proxy/flow/stored.h"

#include "store/varint.h"

enum { LEADING_NUMBERS = 8 };

uint32_t stored_rules_mark(const conf_route_t *route)
{
    return (uint32_t)(route->key_fingerprint >> 36); /* 28 bits fill four bytes */
}

static char *put_duration(char *out, nanos_t duration)
{
    return varint_put(out, (uint64_t)(duration / MILLISECOND));
}

slice_t stored_pack(const stored_t *stored, arena_t *arena)
{
    const response_head_t *head = &stored->head;
    size_t room =
        head->reason.size + fields_text_size(&head->fields) + (LEADING_NUMBERS + head->fields.count) * VARINT_MAX_SIZE;
    char *packed = arena_alloc(arena, room);
    char *out = varint_put(varint_put(packed, stored->rules_mark), head->status);
    out = put_duration(varint_put(out, stored->freshness.flags), stored->freshness.lifetime);
    out = put_duration(put_duration(out, stored->freshness.stale_while_revalidate), stored->freshness.stale_if_error);
    out = varint_put_slice(out, slice_equal(head->reason, status_phrase(head->status)) ? SLICE("") : head->reason);
    out = varint_put(out, head->fields.count - fields_count(&head->fields, FIELD_AGE));
    fields_for_each (field, &head->fields) {
        if (field->id == FIELD_AGE)
            continue;
        out = varint_put(out, field->id);
        if (field->id == FIELD_OTHER)
            out = varint_put_slice(out, field->name);
        out = varint_put_slice(out, field->value);
    }
    return (slice_t){packed, (size_t)(out - packed)};
}

static bool take_uint32(slice_t *packed, uint32_t *number)
{
    uint64_t value;
    if (!varint_take(packed, &value) || value > UINT32_MAX)
        return false;
    *number = (uint32_t)value;
    return true;
}

static bool take_duration(slice_t *packed, nanos_t *duration)
{
    uint64_t milliseconds;
    if (!varint_take(packed, &milliseconds) || milliseconds > FRESHNESS_MAX / MILLISECOND)
        return false;
    *duration = (nanos_t)milliseconds * MILLISECOND;
    return true;
}

static bool take_fields(slice_t *packed, fields_t *fields, arena_t *arena)
{
    uint32_t count;
    if (!take_uint32(packed, &count) || count > packed->size)
        return false;
    *fields = (fields_t){0};
    fields_reserve(fields, arena, count + RESPONSE_ADDED_FIELDS);
    for (; count; count--) {
        uint32_t id;
        if (!take_uint32(packed, &id) || id >= FIELD_ID_COUNT)
            return false;
        field_t field = {.id = id, .name = field_name_of(id)};
        if ((id == FIELD_OTHER && !varint_take_slice(packed, &field.name)) || !varint_take_slice(packed, &field.value))
            return false;
        fields_append(fields, arena, field);
    }
    return true;
}

bool stored_unpack(slice_t packed, stored_t *stored, arena_t *arena)
{
    freshness_t *freshness = &stored->freshness;
    response_head_t *head = &stored->head;
    return take_uint32(&packed, &stored->rules_mark) && take_uint32(&packed, &head->status) && head->status >= 200 &&
           head->status <= 999 && take_uint32(&packed, &freshness->flags) &&
           take_duration(&packed, &freshness->lifetime) && take_duration(&packed, &freshness->stale_while_revalidate) &&
           take_duration(&packed, &freshness->stale_if_error) && varint_take_slice(&packed, &head->reason) &&
           take_fields(&packed, &head->fields, arena) && packed.size == 0;
}
