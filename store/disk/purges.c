#include "store/disk/purges.h"

#include "store/base/little_endian.h"

enum {
    /* A log of the history holds about one name for each KiB of memory. A sweep begins at a quarter of that. */
    MEMORY_PER_UNSWEPT_NAME = 4 * KIB,
    MIN_UNSWEPT_NAMES = 128,
    MAX_UNSWEPT_NAMES = 512 * KIB,
    /* Each read runs every pattern that has not been swept for. */
    MAX_UNSWEPT_PATTERNS = 32,
    NAMES_PER_WORD = 2,
    MAX_UNWRITTEN = 4 * MIB,
};

static uint64_t most_unswept(uint64_t memory)
{
    return MIN(MAX(memory / MEMORY_PER_UNSWEPT_NAME, MIN_UNSWEPT_NAMES), MAX_UNSWEPT_NAMES);
}

static bool scope_init(disk_scope_t *scope, uint64_t memory)
{
    scope->word_count = most_unswept(memory) / NAMES_PER_WORD;
    scope->hashes = calloc(scope->word_count, sizeof *scope->hashes);
    return scope->hashes != NULL;
}

static uint64_t bits_of(uint32_t hash)
{
    return (uint64_t)1 << hash % 64 | (uint64_t)1 << hash / 64 % 64;
}

static uint64_t *word_of(const disk_scope_t *scope, uint32_t hash)
{
    return &scope->hashes[(uint64_t)hash * scope->word_count >> 32];
}

static bool scope_has(const disk_scope_t *scope, uint32_t hash)
{
    return (*word_of(scope, hash) & bits_of(hash)) == bits_of(hash);
}

static void scope_add(disk_scope_t *scope, uint32_t hash)
{
    *word_of(scope, hash) |= bits_of(hash);
}

bool disk_scope_may_cover(const disk_scope_t *scope, const disk_listing_t *listing)
{
    return scope->is_anywhere || (scope->has_tags && listing->has_tags) || scope_has(scope, listing->path_hash) ||
           scope_has(scope, (uint32_t)listing->name.key_hash);
}

bool disk_purges_init(disk_purges_t *purges, const store_secret_t *secret, uint64_t memory, uint64_t journal_size)
{
    purges->history.secret = secret;
    purges->memory = memory;
    purges->unwritten_limit = MIN(journal_size, MAX_UNWRITTEN);
    epoch_init(&purges->epochs);
    return scope_init(&purges->unswept, memory) && scope_init(&purges->sweeping, memory);
}

/* Frees what the history has forgotten and no reader can see. */
static void collect(disk_purges_t *purges)
{
    garbage_t garbage;
    if (epoch_collect(&purges->epochs, &garbage, 0))
        garbage_destroy_tables(&garbage);
}

void disk_purges_destroy(disk_purges_t *purges)
{
    collect(purges);
    purge_history_destroy(&purges->history);
    free(purges->unswept.hashes);
    free(purges->sweeping.hashes);
    free(purges->unwritten);
}

uint64_t disk_purges_memory(const disk_purges_t *purges)
{
    return purge_history_memory(&purges->history) + 2 * purges->unswept.word_count * sizeof(uint64_t) +
           purges->unwritten_capacity;
}

static uint32_t hash_path(const store_secret_t *secret, slice_t normal_url)
{
    return (uint32_t)hash_bytes(secret, slice_split(&normal_url, '?'));
}

bool disk_path_hash(const store_secret_t *secret, slice_t key, uint32_t *hash)
{
    normal_url_t normal;
    if (!purge_normal_url(key, &normal))
        return false;
    *hash = hash_path(secret, normal.url);
    free(normal.block);
    return true;
}

slice_t disk_key_tag(char tag[DISK_KEY_TAG_SIZE], uint64_t key_hash)
{
    tag[0] = '\0';
    little_endian_put(tag + 1, key_hash, sizeof key_hash);
    return (slice_t){tag, DISK_KEY_TAG_SIZE};
}

static void add_names(disk_purges_t *purges, purge_by_t by, const slice_t *names, size_t count,
                      const purge_terms_t *terms)
{
    disk_scope_t *scope = &purges->unswept;
    for (size_t i = 0; i < count; i++) {
        normal_url_t normal;
        purge_by_t logged = purge_history_add(&purges->history, by, names[i], terms, &normal);
        if (logged == PURGE_BY_PREFIX)
            scope->is_anywhere = true;
        else if (logged != PURGE_BY_TAG)
            scope_add(scope, hash_path(purges->history.secret, normal.url));
        else if (names[i].size == DISK_KEY_TAG_SIZE && names[i].data[0] == '\0')
            scope_add(scope, (uint32_t)little_endian_at(names[i].data + 1, sizeof(uint64_t)));
        else
            scope->has_tags = true;
        free(normal.block);
    }
    scope->weight += count;
}

void disk_purges_add(disk_purges_t *purges, const purge_t *purge, purge_pattern_t *const *patterns)
{
    purge_terms_t terms = {purge->soft ? PURGE_SOFT : PURGE_HARD, purges->memory, &purges->epochs, 0};
    add_names(purges, PURGE_BY_PREFIX, &SLICE(""), purge->all, &terms);
    add_names(purges, PURGE_BY_URL, purge->keys, purge->key_count, &terms);
    add_names(purges, PURGE_BY_PREFIX, purge->prefixes, purge->prefix_count, &terms);
    add_names(purges, PURGE_BY_TAG, purge->tags, purge->tag_count, &terms);
    for (size_t i = 0; i < purge->pattern_count; i++) {
        purge_history_add_pattern(&purges->history, patterns[i], &terms);
        purges->unswept.is_anywhere = true;
        purges->unswept.weight += most_unswept(purges->memory) / MAX_UNSWEPT_PATTERNS;
    }
    purge_history_publish(&purges->history);
    purges->latest = purges->history.sequence;
    collect(purges);
}

void disk_purges_queue(disk_purges_t *purges, slice_t record)
{
    purge_item_t item = {purges->history.sequence, PURGE_DUTY_APPLY, record};
    size_t needed = purges->unwritten_size + purge_item_room(&item);
    if (needed > purges->unwritten_capacity) {
        size_t capacity = MIN(2 * needed, purges->unwritten_limit);
        char *grown = needed <= capacity ? realloc(purges->unwritten, capacity) : NULL;
        purges->has_overflowed |= !grown;
        if (!grown)
            return;
        purges->unwritten = grown;
        purges->unwritten_capacity = capacity;
    }
    char *end = purge_item_put(purges->unwritten + purges->unwritten_size, &item);
    purges->unwritten_size = (size_t)(end - purges->unwritten);
}

bool disk_purges_cover_key(const disk_purges_t *purges, uint64_t key_hash, uint64_t since)
{
    const purge_log_t *tags = &purges->history.logs[PURGE_BY_TAG];
    char tag[DISK_KEY_TAG_SIZE];
    return purge_log_latest(tags) > since &&
           purge_log_level(tags, hash_bytes(purges->history.secret, disk_key_tag(tag, key_hash)), since) == PURGE_HARD;
}

purge_level_t disk_purges_level(const disk_purges_t *purges, uint64_t since, const purge_subject_t *subject)
{
    if (disk_purges_cover_key(purges, hash_bytes(purges->history.secret, subject->key), since))
        return PURGE_HARD;
    return purge_history_check_fetch(&purges->history, since, subject);
}

bool disk_purges_are_many(const disk_purges_t *purges)
{
    return purges->unswept.weight >= most_unswept(purges->memory);
}

void disk_purges_begin_sweep(disk_purges_t *purges)
{
    disk_scope_t spare = {.hashes = purges->sweeping.hashes, .word_count = purges->sweeping.word_count};
    memset(spare.hashes, 0, spare.word_count * sizeof *spare.hashes);
    purges->sweeping = purges->unswept;
    purges->unswept = spare;
}

void disk_purges_end_sweep(disk_purges_t *purges, uint64_t swept)
{
    purges->swept = MAX(purges->swept, swept);
    purges->sweeping.weight = 0;
    for (uint64_t before = 0; before != purge_history_memory(&purges->history);) {
        before = purge_history_memory(&purges->history);
        purge_history_forget_old(&purges->history, purges->swept, &purges->epochs, NEVER);
    }
    collect(purges);
}
