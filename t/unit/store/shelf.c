#include "t/unit/store/shelf.h"

#include <stdio.h>

#include "store/core.h"
#include "store/varint.h"

enum { PATTERN_PERIOD = 251, PATTERN_PIECE = 64 * KIB, MAX_TICKS = 100000 };

static char pattern[PATTERN_PIECE + PATTERN_PERIOD];

shelf_t shelf_open(uint64_t memory, policy_kind_t kind)
{
    uint64_t seed = 1;
    store_secret_t secret;
    for (size_t i = 0; i < sizeof secret.bytes; i++)
        secret.bytes[i] = (unsigned char)random_next(&seed);
    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = (char)(i % PATTERN_PERIOD);
    store_t *store = store_create(&(store_options_t){.memory = memory, .policy.kind = kind, .secret = &secret});
    assert_non_null(store);
    return (shelf_t){store, store_attach(store), HOUR};
}

void shelf_close(shelf_t *shelf)
{
    store_detach(shelf->thread);
    store_destroy(shelf->store);
}

int shelf_set_up(void **state)
{
    static shelf_t shelf;
    shelf = shelf_open(16 * MIB, POLICY_W_TINYLFU);
    *state = &shelf;
    return 0;
}

int shelf_tear_down(void **state)
{
    shelf_t *shelf = *state;
    store_purge(shelf->thread, &(purge_t){.all = true}, shelf->now);
    shelf_wait(shelf, MINUTE);
    uint64_t charged = shelf->store->charged;
    shelf_close(shelf);
    return charged == 0 ? 0 : -1;
}

name_t shelf_name(const char *prefix, uint64_t number)
{
    name_t name;
    snprintf(name.text, sizeof name.text, "%s%llu", prefix, (unsigned long long)number);
    return name;
}

slice_t shelf_pattern(uint64_t offset, size_t size)
{
    return (slice_t){pattern + offset % PATTERN_PERIOD, MIN(size, PATTERN_PIECE)};
}

bool shelf_reads_pattern(body_reader_t reader, uint64_t size)
{
    for (slice_t part; size > 0; size -= part.size) {
        if (body_peek(&reader, MIN(size, PATTERN_PIECE), &part, 1) != 1 ||
            !slice_equal(part, shelf_pattern(reader.offset, part.size)))
            return false;
        body_skip(&reader, part.size);
    }
    return true;
}

static void write_pattern(body_t *body, uint64_t size)
{
    for (uint64_t at = 0; at < size; at += PATTERN_PIECE)
        assert_true(body_append(body, shelf_pattern(at, size - at)));
}

static slice_t or_empty(const char *text)
{
    return slice_of(text ? text : "");
}

static slice_t encode_tags(slice_t words, char *out)
{
    char *end = out;
    while (words.size > 0)
        end = varint_put_slice(end, slice_split(&words, ' '));
    return (slice_t){out, (size_t)(end - out)};
}

store_result_t shelf_put_item(shelf_t *shelf, item_t item)
{
    char *tags = malloc(2 * or_empty(item.tags).size + 1);
    body_t *body = body_create(shelf->store, item.size);
    write_pattern(body, item.body ? 0 : item.size);
    entry_draft_t draft = {
        .key = slice_of(item.key),
        .variant = or_empty(item.variant),
        .head = or_empty(item.head),
        .tags = encode_tags(or_empty(item.tags), tags),
        .born = shelf->now,
        .deadline = shelf->now + (item.lifetime ? item.lifetime : DAY),
        .ticket = item.ticket ? *item.ticket : store_ticket(shelf->store),
        .body = item.body ? *item.body : body_read(body),
        .body_size = item.size,
    };
    store_result_t result = item.restore ? store_restore(shelf->thread, &draft, POLICY_PROBATION, shelf->now)
                                         : store_put(shelf->thread, &draft, shelf->now);
    body_release(&body);
    free(tags);
    return result;
}

void shelf_put_many(shelf_t *shelf, item_t item, size_t count)
{
    const char *prefix = item.key;
    for (size_t i = 0; i < count; i++) {
        name_t name = shelf_name(prefix, i);
        item.key = name.text;
        assert_int_equal(shelf_put_item(shelf, item), STORE_STORED);
    }
}

static void fill(shelf_t *shelf, const char *key, uint64_t size)
{
    body_t *body = body_create(shelf->store, size);
    if (body_keep(body, shelf->thread, slice_of(key), SLICE(""), size) == BODY_KEPT) {
        write_pattern(body, size);
        body_reader_t reader = body_read(body);
        shelf_put(shelf, .key = key, .size = size, .body = &reader);
    }
    body_release(&body);
}

bool shelf_request(shelf_t *shelf, const char *key, uint64_t size)
{
    store_enter(shelf->thread);
    entry_t *entry = store_find(shelf->thread, slice_of(key));
    if (entry)
        store_touch(shelf->thread, entry);
    else
        fill(shelf, key, size);
    store_leave(shelf->thread);
    return entry != NULL;
}

entry_t *shelf_hold(shelf_t *shelf, const char *key)
{
    store_enter(shelf->thread);
    entry_t *entry = store_find(shelf->thread, slice_of(key));
    if (entry)
        entry_retain(entry);
    store_leave(shelf->thread);
    return entry;
}

bool shelf_has(shelf_t *shelf, const char *key)
{
    entry_t *entry = shelf_hold(shelf, key);
    bool found = entry != NULL;
    entry_release(shelf->store, &entry);
    return found;
}

size_t shelf_count(shelf_t *shelf, const char *prefix, size_t count)
{
    size_t found = 0;
    for (size_t i = 0; i < count; i++)
        found += shelf_has(shelf, shelf_name(prefix, i).text);
    return found;
}

size_t shelf_wait(shelf_t *shelf, nanos_t duration)
{
    shelf->now += duration;
    size_t ticks = 1;
    while (store_tick(shelf->thread, shelf->now))
        assert_true(++ticks < MAX_TICKS);
    return ticks;
}

store_description_t shelf_describe(shelf_t *shelf)
{
    store_description_t description;
    store_describe(shelf->store, &description);
    return description;
}
