#include "store/purge/record.h"

#include "store/base/varint.h"

enum { FLAG_ALL = 1, FLAG_SOFT = 2 };

typedef enum { NAME_KEY, NAME_PREFIX, NAME_TAG, NAME_PATTERN, NAME_KIND_COUNT } name_kind_t;

static size_t room_for(const slice_t *names, size_t count)
{
    size_t room = count * (1 + VARINT_MAX_SIZE);
    for (size_t i = 0; i < count; i++)
        room += names[i].size;
    return room;
}

size_t purge_record_room(const purge_t *purge)
{
    return 1 + room_for(purge->keys, purge->key_count) + room_for(purge->prefixes, purge->prefix_count) +
           room_for(purge->tags, purge->tag_count) + room_for(purge->patterns, purge->pattern_count);
}

static char *put_names(char *out, name_kind_t kind, const slice_t *names, size_t count)
{
    for (size_t i = 0; i < count; i++)
        out = varint_put_slice(varint_put(out, kind), names[i]);
    return out;
}

char *purge_record_put(char *out, const purge_t *purge)
{
    out = varint_put(out, (purge->all ? FLAG_ALL : 0U) | (purge->soft ? FLAG_SOFT : 0U));
    out = put_names(out, NAME_KEY, purge->keys, purge->key_count);
    out = put_names(out, NAME_PREFIX, purge->prefixes, purge->prefix_count);
    out = put_names(out, NAME_TAG, purge->tags, purge->tag_count);
    return put_names(out, NAME_PATTERN, purge->patterns, purge->pattern_count);
}

static bool take_flags(slice_t *record, uint64_t *flags)
{
    return varint_take(record, flags) && *flags <= (FLAG_ALL | FLAG_SOFT);
}

static bool take_name(slice_t *record, uint64_t *kind, slice_t *name)
{
    return varint_take(record, kind) && *kind < NAME_KIND_COUNT && varint_take_slice(record, name);
}

bool purge_record_count(slice_t record, purge_count_t *count)
{
    uint64_t flags, kind;
    *count = (purge_count_t){0};
    if (!take_flags(&record, &flags))
        return false;
    for (slice_t name; record.size > 0; count->names++) {
        if (!take_name(&record, &kind, &name))
            return false;
        count->patterns += kind == NAME_PATTERN;
    }
    return true;
}

static void read_part(slice_t *record, uint64_t flags, void (*on_part)(const purge_t *purge, void *context),
                      void *context)
{
    slice_t names[NAME_KIND_COUNT][PURGE_RECORD_PART], name;
    size_t counts[NAME_KIND_COUNT] = {0};
    uint64_t kind;
    for (size_t i = 0; i < PURGE_RECORD_PART && take_name(record, &kind, &name); i++)
        names[kind][counts[kind]++] = name;
    purge_t purge = {.keys = names[NAME_KEY],
                     .key_count = counts[NAME_KEY],
                     .prefixes = names[NAME_PREFIX],
                     .prefix_count = counts[NAME_PREFIX],
                     .tags = names[NAME_TAG],
                     .tag_count = counts[NAME_TAG],
                     .patterns = names[NAME_PATTERN],
                     .pattern_count = counts[NAME_PATTERN],
                     .all = flags & FLAG_ALL,
                     .soft = flags & FLAG_SOFT};
    on_part(&purge, context);
}

bool purge_record_read(slice_t record, void (*on_part)(const purge_t *purge, void *context), void *context)
{
    purge_count_t count;
    uint64_t flags;
    if (!purge_record_count(record, &count) || !take_flags(&record, &flags))
        return false;
    do
        read_part(&record, flags, on_part, context);
    while (record.size > 0 && !(flags & FLAG_ALL));
    return true;
}

size_t purge_item_room(const purge_item_t *item)
{
    return 3 * VARINT_MAX_SIZE + item->record.size;
}

char *purge_item_put(char *out, const purge_item_t *item)
{
    return varint_put_slice(varint_put(varint_put(out, item->serial), item->duties), item->record);
}

bool purge_item_take(slice_t *items, purge_item_t *item)
{
    return varint_take(items, &item->serial) && varint_take(items, &item->duties) &&
           varint_take_slice(items, &item->record);
}
