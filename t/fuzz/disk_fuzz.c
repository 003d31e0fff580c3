/* Input: a byte that says which part of a small disk tier's files the rest goes into. Each part gets a good checksum,
 * which a fuzzer could not guess, except that the last kind is bare damage. The tier must then open, read, sweep and
 * write, and keep what it writes. After bare damage, it must also serve no wrong byte and no purged page. */
#include <xxhash.h>

#include "store/base/little_endian.h"
#include "t/fuzz/property.h"
#include "t/unit/disk/tier.h"

typedef enum { PART_HEADER, PART_JOURNAL, PART_LISTING, PART_DESCRIPTION, PART_DAMAGE, PART_COUNT } part_t;

enum { WORD = 8, DATA_IN_USE = 2 * KIB, LONGEST_INPUT = 512 };

static const char *const keys[] = {"http://site/first", "http://site/swept", "http://site/journaled",
                                   "http://site/last"};

static tier_t tier;
static char *pristine[DISK_FILE_COUNT];
static disk_header_t header;
static disk_layout_t layout;
static snapshot_time_t made_at;

static void make_files(void)
{
    tier_init(&tier, DISK_MIN_SIZE);
    tier.memory = 256 * KIB;
    tier_start(&tier);
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
        tier_fill(&tier, keys[i], .tag = keys[i], .size = 300);
    for (size_t i = 1; i <= 2; i++) {
        tier_settle(&tier);
        tier_pass_time(MINUTE);
        tier_settle(&tier);
        tier_purge(&tier, .tags = (slice_t[]){slice_of(keys[i])}, .tag_count = 1);
    }
    tier_stop(&tier);
    for (size_t i = 0; i < DISK_FILE_COUNT; i++)
        pristine[i] = memcpy(malloc(tier.fake.file[i].size), tier.fake.file[i].cached, tier.fake.file[i].size);
    require(disk_header_read(pristine[DISK_INDEX], &header) == SNAPSHOT_OK);
    layout = disk_layout_of(DISK_MIN_SIZE);
    made_at = tier_time;
}

static void mix(char *bytes, size_t size, slice_t input)
{
    for (size_t i = 0; i < MIN(size, input.size); i++)
        bytes[i] = (char)(bytes[i] ^ input.data[i]);
}

static void forge_listing(char *bytes, slice_t input)
{
    disk_listing_t listing;
    mix(bytes, DISK_LISTING_SIZE, input);
    disk_listing_read(bytes, header.id, 0, &listing);
    disk_listing_put(bytes, header.id, 0, &listing);
}

static void forge_description(char *bytes, slice_t input)
{
    mix(bytes + WORD, LONGEST_INPUT, input);
    size_t size = MIN(MAX(disk_description_size_at(bytes), WORD), DATA_IN_USE);
    little_endian_put(bytes, XXH3_64bits_withSeed(bytes + WORD, size - WORD, header.id), WORD);
}

/* Each three bytes say where to flip which bits. */
static void damage(char *index, char *data, slice_t input)
{
    char *const starts[] = {index, index + DISK_JOURNAL_AT, index + layout.directory_at, data};
    const size_t sizes[] = {DISK_HEADER_SIZE, header.journal_end, header.head * DISK_LISTING_SIZE, DATA_IN_USE};
    for (; input.size >= 3; input = slice_after(input, 3)) {
        size_t place = little_endian_at(input.data, 2);
        mix(starts[place % 4] + place / 4 % sizes[place % 4], 1, slice_after(input, 2));
    }
}

static void forge(part_t part, slice_t input)
{
    char *index = tier.fake.file[DISK_INDEX].cached, *data = tier.fake.file[DISK_DATA].cached;
    char *block = index + DISK_JOURNAL_AT + header.journal_end;
    memcpy(index, pristine[DISK_INDEX], layout.index_size);
    memcpy(data, pristine[DISK_DATA], DATA_IN_USE);
    if (part == PART_HEADER) {
        mix(index + WORD, DISK_HEADER_SIZE - 2 * WORD, input);
        little_endian_put(index + DISK_HEADER_SIZE - WORD, XXH3_64bits(index, DISK_HEADER_SIZE - WORD), WORD);
    } else if (part == PART_JOURNAL) {
        disk_block_head_put(block, header.id, header.journal_end, input);
        slice_put(block + DISK_BLOCK_HEAD_SIZE, input);
    } else if (part == PART_LISTING) {
        forge_listing(index + layout.directory_at, input);
    } else if (part == PART_DESCRIPTION) {
        forge_description(data, input);
    } else {
        damage(index, data, input);
    }
}

static void read_first_record(void)
{
    disk_copy_t copy;
    disk_read(tier.disk, 0, &copy, true, tier_time.monotonic);
    if (copy.entry)
        disk_promote(tier.disk, tier.thread, &copy, tier_time.monotonic);
    entry_release(tier.store, &copy.entry);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0 || size > LONGEST_INPUT)
        return 0;
    if (!pristine[DISK_INDEX])
        make_files();
    part_t part = data[0] % PART_COUNT;
    tier_time = made_at;
    forge(part, slice_after(fuzz_input(data, size), 1));
    tier_start(&tier);
    read_first_record();
    for (size_t i = part != PART_DAMAGE; i < sizeof keys / sizeof *keys; i++)
        require(!tier_has(&tier, keys[i]) || i == 0 || i == 3 || part == PART_HEADER);
    tier_settle(&tier);
    tier_pass_time(MINUTE);
    tier_fill(&tier, "http://site/new", .size = 10);
    tier_settle(&tier);
    require(tier_has(&tier, "http://site/new") || part == PART_HEADER);
    tier_stop(&tier);
    return 0;
}
