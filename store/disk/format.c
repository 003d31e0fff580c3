#include "store/disk/format.h"

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>
/* Picks the processor's widest vectors, which a disk hit's time mostly depends on. The hashes are the same. */
#if __has_include(<xxh_x86dispatch.h>) && defined(__x86_64__)
#include <xxh_x86dispatch.h>
#endif

#include "store/base/little_endian.h"
#include "store/base/units.h"
#include "store/base/varint.h"

#define MAGIC SLICE("CREMADSK")
#define MAX_SLOTS ((uint64_t)255 << 20)
#define MAX_UNITS ((uint64_t)1 << 31)
#define MAX_TIME (((nanos_t)1 << 62) - 1)

enum {
    WORD = 8,
    HALF_WORD = 4,
    PAGE = 4096,
    /* For the folder itself, and for the file system's records of the files. */
    MARGIN = 32 * KIB,
    BYTES_PER_SLOT = KIB,
    BYTES_PER_JOURNAL_BYTE = 128,
    BODY_ALIGNMENT = 16,
    /* A 304 may bring a longer head, and a body of this size is worth not writing again for that. */
    LARGE_BODY = 4 * KIB,
    HEAD_SLACK = 64,
    LISTING_CHECKSUM_SIZE = 5,
    LISTING_CHECKSUM_AT = DISK_LISTING_SIZE - LISTING_CHECKSUM_SIZE,
    FLAG_HAS_TAGS = 1,
    FLAG_SOFT_PURGED = 2,
};

static const size_t header_numbers[] = {
    offsetof(disk_header_t, version),        offsetof(disk_header_t, id),
    offsetof(disk_header_t, size),           offsetof(disk_header_t, run),
    offsetof(disk_header_t, is_handed_over), offsetof(disk_header_t, tail),
    offsetof(disk_header_t, head),           offsetof(disk_header_t, position),
    offsetof(disk_header_t, journal_start),  offsetof(disk_header_t, journal_end),
    offsetof(disk_header_t, swept),          offsetof(disk_header_t, fleet.milliseconds),
    offsetof(disk_header_t, fleet.sequence), offsetof(disk_header_t, age),
    offsetof(disk_header_t, written.wall),   offsetof(disk_header_t, written.monotonic),
    offsetof(disk_header_t, written.boot),
};

static const size_t record_numbers[] = {
    offsetof(disk_record_t, body_checksum), offsetof(disk_record_t, draft.body_size),
    offsetof(disk_record_t, stamp),         offsetof(disk_record_t, draft.fingerprint),
    offsetof(disk_record_t, draft.born),    offsetof(disk_record_t, draft.deadline),
};

enum {
    HEADER_NUMBERS = sizeof header_numbers / sizeof *header_numbers,
    HEADER_CHECKSUM_AT = (1 + HEADER_NUMBERS) * WORD + sizeof(store_secret_t),
    RECORD_NUMBERS = sizeof record_numbers / sizeof *record_numbers,
    RECORD_STRINGS_AT = DISK_RECORD_LEAD + RECORD_NUMBERS * WORD,
};

_Static_assert(HEADER_CHECKSUM_AT + WORD == DISK_HEADER_SIZE, "the header has the size that version 1 gave it");

static uint64_t round_up(uint64_t size, uint64_t unit)
{
    return (size + unit - 1) / unit * unit;
}

disk_layout_t disk_layout_of(uint64_t size)
{
    uint64_t least_journal = MAX(MIN(size / 16, MIB), 32 * KIB);
    disk_layout_t layout = {.journal_size =
                                MIN(MAX(size / BYTES_PER_JOURNAL_BYTE, least_journal), 32 * MIB) / PAGE * PAGE,
                            .slots = round_up(MIN(size / BYTES_PER_SLOT, MAX_SLOTS), PAGE / DISK_LISTING_SIZE),
                            .unit_bits = 4};
    layout.directory_at = DISK_JOURNAL_AT + layout.journal_size;
    layout.index_size = layout.directory_at + layout.slots * DISK_LISTING_SIZE;
    layout.data_size = (size - layout.index_size - MARGIN - size / PAGE) / PAGE * PAGE;
    while (layout.data_size >> layout.unit_bits > MAX_UNITS)
        layout.unit_bits++;
    return layout;
}

static char *put_numbers(char *out, const void *fields, const size_t *offsets, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t number;
        memcpy(&number, (const char *)fields + offsets[i], WORD);
        out = little_endian_put(out, number, WORD);
    }
    return out;
}

static const char *take_numbers(const char *bytes, void *fields, const size_t *offsets, size_t count)
{
    for (size_t i = 0; i < count; i++, bytes += WORD) {
        uint64_t number = little_endian_at(bytes, WORD);
        memcpy((char *)fields + offsets[i], &number, WORD);
    }
    return bytes;
}

void disk_header_put(char out[DISK_HEADER_SIZE], const disk_header_t *header)
{
    char *end = put_numbers(slice_put(out, MAGIC), header, header_numbers, HEADER_NUMBERS);
    end = mempcpy(end, &header->secret, sizeof header->secret);
    little_endian_put(end, XXH3_64bits(out, HEADER_CHECKSUM_AT), WORD);
}

static bool is_plausible(const disk_header_t *header)
{
    disk_layout_t layout = disk_layout_of(header->size);
    uint64_t largest = MAX(MAX(header->head, header->position), MAX(header->journal_end, header->size));
    return header->version > 0 && header->size >= DISK_MIN_SIZE && largest < MAX_TIME && header->tail <= header->head &&
           header->head - header->tail <= layout.slots &&
           header->position >> layout.unit_bits << layout.unit_bits == header->position &&
           header->journal_start <= header->journal_end &&
           header->journal_end - header->journal_start <= layout.journal_size && header->age >= 0 &&
           header->written.wall >= 0 && header->written.monotonic >= 0;
}

snapshot_status_t disk_header_read(const char bytes[DISK_HEADER_SIZE], disk_header_t *header)
{
    memcpy(&header->secret, take_numbers(bytes + WORD, header, header_numbers, HEADER_NUMBERS), sizeof header->secret);
    if (memcmp(bytes, MAGIC.data, WORD) != 0)
        return SNAPSHOT_DAMAGED;
    if (header->version > DISK_VERSION)
        return SNAPSHOT_NEWER;
    bool is_sound = little_endian_at(bytes + HEADER_CHECKSUM_AT, WORD) == XXH3_64bits(bytes, HEADER_CHECKSUM_AT);
    return is_sound && is_plausible(header) ? SNAPSHOT_OK : SNAPSHOT_DAMAGED;
}

static uint64_t checksum_of(slice_t bytes, uint64_t id, uint64_t place)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.size, id + place);
}

void disk_block_head_put(char out[DISK_BLOCK_HEAD_SIZE], uint64_t id, uint64_t offset, slice_t items)
{
    little_endian_put(little_endian_put(out, items.size, HALF_WORD), checksum_of(items, id, offset), WORD);
}

size_t disk_block_size(const char head[DISK_BLOCK_HEAD_SIZE])
{
    return little_endian_at(head, HALF_WORD);
}

void disk_listing_put(char out[DISK_LISTING_SIZE], uint64_t id, uint64_t ordinal, const disk_listing_t *listing)
{
    char *end = little_endian_put(little_endian_put(out, listing->name.key_hash, WORD), listing->position, WORD);
    end = little_endian_put(little_endian_put(end, listing->size, HALF_WORD), listing->path_hash, HALF_WORD);
    end = little_endian_put(end, listing->name.variant, sizeof listing->name.variant);
    *end++ = (char)((listing->has_tags ? FLAG_HAS_TAGS : 0) | (listing->is_soft_purged ? FLAG_SOFT_PURGED : 0));
    little_endian_put(end, checksum_of((slice_t){out, LISTING_CHECKSUM_AT}, id, ordinal), LISTING_CHECKSUM_SIZE);
}

bool disk_listing_read(const char bytes[DISK_LISTING_SIZE], uint64_t id, uint64_t ordinal, disk_listing_t *listing)
{
    char checksum[LISTING_CHECKSUM_SIZE], flags = bytes[LISTING_CHECKSUM_AT - 1];
    little_endian_put(checksum, checksum_of((slice_t){bytes, LISTING_CHECKSUM_AT}, id, ordinal), sizeof checksum);
    *listing = (disk_listing_t){
        .name = {little_endian_at(bytes, WORD), (uint16_t)little_endian_at(bytes + 3 * WORD, sizeof(uint16_t))},
        .position = little_endian_at(bytes + WORD, WORD),
        .size = (uint32_t)little_endian_at(bytes + 2 * WORD, HALF_WORD),
        .path_hash = (uint32_t)little_endian_at(bytes + 2 * WORD + HALF_WORD, HALF_WORD),
        .has_tags = flags & FLAG_HAS_TAGS,
        .is_soft_purged = flags & FLAG_SOFT_PURGED};
    return listing->size >= RECORD_STRINGS_AT && memcmp(checksum, bytes + LISTING_CHECKSUM_AT, sizeof checksum) == 0;
}

uint64_t disk_listing_key_hash(const char bytes[DISK_LISTING_SIZE])
{
    return little_endian_at(bytes, WORD);
}

bool disk_listing_is_erased(const char bytes[DISK_LISTING_SIZE])
{
    static const char zeros[DISK_LISTING_SIZE];
    return memcmp(bytes, zeros, sizeof zeros) == 0;
}

uint64_t disk_description_size(const entry_draft_t *draft)
{
    const slice_t strings[] = {draft->key, draft->variant, draft->head, draft->tags};
    uint64_t size = RECORD_STRINGS_AT;
    for (size_t i = 0; i < sizeof strings / sizeof *strings; i++) {
        char length[VARINT_MAX_SIZE];
        size += (size_t)(varint_put(length, strings[i].size) - length) + strings[i].size;
    }
    return size;
}

uint64_t disk_record_size(const disk_layout_t *layout, const entry_draft_t *draft)
{
    uint64_t slack = draft->body_size >= LARGE_BODY ? HEAD_SLACK : 0;
    return round_up(disk_description_size(draft) + slack + round_up(draft->body_size, BODY_ALIGNMENT),
                    (uint64_t)1 << layout->unit_bits);
}

uint64_t disk_body_offset(uint64_t record_size, uint64_t body_size)
{
    return body_size < record_size ? minus_or_zero(record_size, round_up(body_size, BODY_ALIGNMENT)) : 0;
}

void disk_description_put(char *out, uint64_t id, uint64_t ordinal, const disk_record_t *record)
{
    const entry_draft_t *draft = &record->draft;
    char *end = put_numbers(out + DISK_RECORD_LEAD, record, record_numbers, RECORD_NUMBERS);
    end = varint_put_slice(varint_put_slice(end, draft->key), draft->variant);
    end = varint_put_slice(varint_put_slice(end, draft->head), draft->tags);
    slice_t description = {out, (size_t)(end - out)};
    little_endian_put(out + WORD, description.size, HALF_WORD);
    little_endian_put(out, checksum_of(slice_after(description, WORD), id, ordinal), WORD);
}

size_t disk_description_size_at(const char lead[DISK_RECORD_LEAD])
{
    return little_endian_at(lead + WORD, HALF_WORD);
}

bool disk_description_read(slice_t bytes, uint64_t id, uint64_t ordinal, disk_record_t *record)
{
    size_t size = bytes.size >= DISK_RECORD_LEAD ? disk_description_size_at(bytes.data) : 0;
    if (size < RECORD_STRINGS_AT || size > bytes.size ||
        little_endian_at(bytes.data, WORD) != checksum_of(slice_after(slice_first(bytes, size), WORD), id, ordinal))
        return false;
    *record = (disk_record_t){0};
    take_numbers(bytes.data + DISK_RECORD_LEAD, record, record_numbers, RECORD_NUMBERS);
    entry_draft_t *draft = &record->draft;
    slice_t rest = slice_after(slice_first(bytes, size), RECORD_STRINGS_AT);
    return varint_take_slice(&rest, &draft->key) && varint_take_slice(&rest, &draft->variant) &&
           varint_take_slice(&rest, &draft->head) && varint_take_slice(&rest, &draft->tags) && rest.size == 0;
}

uint64_t disk_body_checksum(body_reader_t body, uint64_t size)
{
    slice_t part = SLICE("");
    body_peek(&body, size, &part, 1);
    if (part.size == size)
        return XXH3_64bits(part.data, part.size);
    XXH3_state_t state;
    XXH3_64bits_reset(&state);
    for (; body_peek(&body, size, &part, 1) > 0; size -= part.size) {
        XXH3_64bits_update(&state, part.data, part.size);
        body_skip(&body, part.size);
    }
    return XXH3_64bits_digest(&state);
}

nanos_t disk_time_add(nanos_t time, nanos_t shift)
{
    nanos_t sum;
    if (__builtin_add_overflow(time, shift, &sum))
        return shift < 0 ? -MAX_TIME : MAX_TIME;
    return MAX(MIN(sum, MAX_TIME), -MAX_TIME);
}
