/* Every change to the header and the directory: what makes a record last, and what makes it stay gone. */
#include "store/disk/core.h"

#include <errno.h>

enum { LISTINGS_AT_ONCE = 512, DROPS_AT_ONCE = 16 * KIB };

static const nanos_t RETRY_PAUSE = MINUTE, PUT_OFF_PAUSE = 2 * SECOND;

void disk_amend(disk_t *disk, uint64_t ordinal, disk_item_state_t state)
{
    disk_item_state_t old = disk_index_state(&disk->index, ordinal);
    disk_index_set_state(&disk->index, ordinal, state);
    if (ordinal >= disk->listed || old == disk_index_state(&disk->index, ordinal))
        return;
    disk->amendments_asked++;
    if (disk->amendment_count == disk->amendment_capacity) {
        size_t capacity = MAX(2 * disk->amendment_capacity, 64);
        uint64_t *grown = realloc(disk->amendments, capacity * sizeof *grown);
        disk->has_lost_amendment |= !grown;
        if (!grown)
            return;
        disk->amendments = grown;
        disk->amendment_capacity = capacity;
    }
    disk->amendments[disk->amendment_count++] = ordinal;
}

void disk_erase(disk_t *disk, uint64_t key_hash, uint64_t ordinal)
{
    disk_amend(disk, ordinal, ITEM_DEAD);
    if (ordinal < disk->listed)
        disk_key_bucket(disk, key_hash)->owed = disk->amendments_asked;
}

static void drop_records(disk_t *disk, uint64_t tail)
{
    for (bool is_done = false; !is_done;) {
        pthread_mutex_lock(&disk->lock);
        disk_index_t *index = &disk->index;
        is_done = MIN(tail, index->head) <= index->tail + DROPS_AT_ONCE;
        disk_index_drop_to(index, is_done ? tail : index->tail + DROPS_AT_ONCE);
        disk->synced = MAX(disk->synced, index->tail);
        disk->listed = MAX(disk->listed, index->tail);
        disk->written = MAX(disk->written, index->tail);
        disk_account(disk);
        pthread_mutex_unlock(&disk->lock);
    }
}

/* The ordinal after the last record, even if the load has not come so far. */
static uint64_t end_of_log(disk_t *disk)
{
    pthread_mutex_lock(&disk->lock);
    uint64_t end = MAX(disk->index.head, disk->synced);
    pthread_mutex_unlock(&disk->lock);
    return end;
}

bool disk_survives(disk_t *disk, int failure)
{
    if (!failure || disk->has_failed)
        return !disk->has_failed;
    disk->is_marked = true;
    disk->is_at_risk = !disk_files(disk)->set_mark(disk_files(disk));
    disk->has_failed = true;
    disk->retry_at = disk->options.clock().monotonic + RETRY_PAUSE;
    drop_records(disk, end_of_log(disk));
    disk_report(disk, disk->is_at_risk ? DISK_AT_RISK : DISK_FAILED, failure);
    return false;
}

static int sync_file(disk_t *disk, disk_file_t file)
{
    return disk_files(disk)->sync(disk_files(disk), file);
}

/* It lies within one sector, which a disk writes whole or not at all. */
static int write_header(disk_t *disk, bool syncs)
{
    char bytes[DISK_HEADER_SIZE];
    if (syncs) {
        disk->header.written = disk->options.clock();
        disk->header.age = disk_time_add(disk->header.written.monotonic, disk->shift);
    }
    disk_header_put(bytes, &disk->header);
    int failure = disk_files(disk)->write(disk_files(disk), DISK_INDEX, 0, (slice_t){bytes, sizeof bytes});
    return failure || !syncs ? failure : sync_file(disk, DISK_INDEX);
}

bool disk_save_header(disk_t *disk, bool syncs)
{
    return !disk->has_failed && disk_survives(disk, write_header(disk, syncs));
}

/* Under `lock`. */
static void move_header_head(disk_t *disk, uint64_t head)
{
    if (head <= disk->header.head)
        return;
    disk->header.head = head;
    disk->header.position = disk_index_position(&disk->index, head);
}

static void move_header_tail(disk_t *disk, uint64_t tail)
{
    pthread_mutex_lock(&disk->lock);
    disk->header.tail = MAX(disk->header.tail, tail);
    move_header_head(disk, tail);
    pthread_mutex_unlock(&disk->lock);
}

bool disk_advance_tail(disk_t *disk, uint64_t tail)
{
    if (disk->has_failed)
        return false;
    move_header_tail(disk, tail);
    if (!disk_save_header(disk, true))
        return false;
    drop_records(disk, tail);
    return true;
}

/* No record that comes from now on can be covered by a purge so far. */
static uint64_t empty_header(disk_t *disk)
{
    pthread_mutex_lock(&disk->lock);
    disk->header.swept = disk->least_stamp = disk->purges.history.sequence;
    uint64_t end = MAX(disk->index.head, disk->synced);
    pthread_mutex_unlock(&disk->lock);
    disk->header.journal_start = disk->header.journal_end;
    return end;
}

bool disk_empty(disk_t *disk)
{
    return disk_advance_tail(disk, empty_header(disk));
}

/* The index goes first, so that the folder is never too large and a crash leaves nothing to trust. */
static int size_files(disk_t *disk)
{
    disk_files_t *files = disk_files(disk);
    int failure = files->resize(files, DISK_INDEX, 0);
    failure = failure ? failure : files->resize(files, DISK_DATA, 0);
    failure = failure ? failure : files->resize(files, DISK_INDEX, disk->layout.index_size);
    failure = failure ? failure : files->resize(files, DISK_DATA, disk->layout.data_size);
    failure = failure ? failure : sync_file(disk, DISK_DATA);
    disk->needs_sizing = failure != 0;
    return failure;
}

/* What a killed process wrote may be only in the page cache, and this one is about to rely on it. */
bool disk_prepare_files(disk_t *disk)
{
    int failure = disk->needs_sizing ? size_files(disk) : sync_file(disk, DISK_DATA);
    failure = failure ? failure : sync_file(disk, DISK_INDEX);
    failure = failure ? failure : write_header(disk, true);
    if (failure)
        return disk_survives(disk, failure);
    if (disk->is_marked)
        disk_files(disk)->clear_mark(disk_files(disk));
    disk->is_marked = disk->is_at_risk = false;
    disk->has_failed = false;
    return true;
}

static int rewrite_listing(disk_t *disk, uint64_t ordinal, bool is_soft_purged)
{
    char bytes[DISK_LISTING_SIZE];
    disk_listing_t listing;
    int failure = disk_read_listings(disk, ordinal, bytes, 1);
    if (failure || !disk_listing_read(bytes, disk->id, ordinal, &listing))
        return failure;
    listing.is_soft_purged = is_soft_purged;
    disk_listing_put(bytes, disk->id, ordinal, &listing);
    return disk_write_listings(disk, ordinal, bytes, 1);
}

/* Writes the first amendment, and any erasures that go on from it. Sets `*done` to how many those are. */
static int amend_some(disk_t *disk, const uint64_t *ordinals, size_t count, size_t *done)
{
    static const char zeros[LISTINGS_AT_ONCE * DISK_LISTING_SIZE];
    pthread_mutex_lock(&disk->lock);
    disk_item_state_t state = disk_index_state(&disk->index, ordinals[0]);
    bool is_dropped = ordinals[0] < disk->header.tail; /* its slot may be another's by now */
    size_t run = 1;
    while (state < ITEM_LIVE && !is_dropped && run < MIN(count, LISTINGS_AT_ONCE) &&
           ordinals[run] == ordinals[0] + run && disk_index_state(&disk->index, ordinals[run]) < ITEM_LIVE)
        run++;
    pthread_mutex_unlock(&disk->lock);
    *done = run;
    if (is_dropped)
        return 0;
    return state < ITEM_LIVE ? disk_write_listings(disk, ordinals[0], zeros, run)
                             : rewrite_listing(disk, ordinals[0], state == ITEM_SOFT_PURGED);
}

bool disk_sync_amendments(disk_t *disk, bool has_written)
{
    pthread_mutex_lock(&disk->lock);
    uint64_t *ordinals = disk->amendments, asked = disk->amendments_asked;
    size_t count = disk->amendment_count;
    int failure = disk->has_lost_amendment ? ENOMEM : 0;
    disk->amendments = NULL;
    disk->amendment_count = disk->amendment_capacity = 0;
    disk->has_lost_amendment = false;
    pthread_mutex_unlock(&disk->lock);
    for (size_t at = 0, done; at < count && !failure && !disk->has_failed; at += done)
        failure = amend_some(disk, ordinals + at, count - at, &done);
    free(ordinals);
    if (!failure && !disk->has_failed && (count > 0 || has_written))
        failure = sync_file(disk, DISK_INDEX);
    bool survives = disk_survives(disk, failure);
    pthread_mutex_lock(&disk->lock);
    disk->amendments_synced = asked;
    pthread_mutex_unlock(&disk->lock);
    return survives;
}

/* Under `lock`. */
static void put_listing(const disk_t *disk, uint64_t ordinal, char out[DISK_LISTING_SIZE])
{
    const disk_item_t *item = disk_index_at(&disk->index, ordinal);
    const disk_unlisted_t *unlisted = &disk->unlisted[ordinal % disk->unlisted_slots];
    disk_listing_t listing = {.name = {unlisted->key_hash, item->variant},
                              .position = disk_index_position(&disk->index, ordinal),
                              .size = (uint32_t)disk_index_size(&disk->index, ordinal),
                              .path_hash = unlisted->path_hash,
                              .has_tags = unlisted->has_tags,
                              .is_soft_purged = item->state == ITEM_SOFT_PURGED};
    if (item->state >= ITEM_LIVE)
        disk_listing_put(out, disk->id, ordinal, &listing);
    else
        memset(out, 0, DISK_LISTING_SIZE);
}

/* A record that dies once `listed` has passed it gets an amendment, which waits for `filing` and so comes after this.
 */
static bool list_records(disk_t *disk, uint64_t end)
{
    for (size_t count = 1; count > 0;) {
        char bytes[LISTINGS_AT_ONCE * DISK_LISTING_SIZE];
        pthread_mutex_lock(&disk->lock);
        uint64_t first = disk->listed;
        count = MIN(minus_or_zero(end, first), LISTINGS_AT_ONCE);
        for (size_t i = 0; i < count; i++)
            put_listing(disk, disk->listed++, bytes + i * DISK_LISTING_SIZE);
        pthread_mutex_unlock(&disk->lock);
        if (count > 0 && !disk_survives(disk, disk_write_listings(disk, first, bytes, count)))
            return false;
    }
    return true;
}

/* The header also lets go of the dead records at the tail, whose room then counts as free. */
static void publish_listings(disk_t *disk, uint64_t end)
{
    pthread_mutex_lock(&disk->lock);
    bool has_news = end > disk->header.head;
    move_header_head(disk, end);
    uint64_t tail = disk->index.tail, most = MIN(MIN(disk->header.head, disk->index.head), tail + 16 * DROPS_AT_ONCE);
    while (tail < most && disk_index_state(&disk->index, tail) == ITEM_DEAD)
        tail++;
    has_news |= tail > disk->index.tail;
    pthread_mutex_unlock(&disk->lock);
    if (!has_news || !disk_advance_tail(disk, tail))
        return;
    pthread_mutex_lock(&disk->lock);
    disk->synced = disk->header.head;
    pthread_mutex_unlock(&disk->lock);
}

/* The data, the listings and the header are synced in that order, so each is there before anything points to it. */
void disk_sync_all(disk_t *disk)
{
    if (disk->is_frozen || disk->has_failed)
        return;
    pthread_mutex_lock(&disk->lock);
    uint64_t end = disk->written;
    bool has_data = disk->has_unsynced_data, has_listings = end > disk->listed;
    disk->has_unsynced_data = false;
    pthread_mutex_unlock(&disk->lock);
    int failure = has_data ? sync_file(disk, DISK_DATA) : 0;
    pthread_mutex_lock(&disk->filing);
    if (disk_survives(disk, failure) && list_records(disk, end) && disk_sync_amendments(disk, has_listings))
        publish_listings(disk, end);
    pthread_mutex_unlock(&disk->filing);
}

static void try_again(disk_t *disk, nanos_t now)
{
    pthread_mutex_lock(&disk->filing);
    if (now >= disk->retry_at) {
        disk->retry_at = now + RETRY_PAUSE;
        uint64_t end = empty_header(disk);
        move_header_tail(disk, end);
        drop_records(disk, end);
        if (disk_prepare_files(disk))
            disk_report(disk, DISK_RECOVERED, 0);
    }
    pthread_mutex_unlock(&disk->filing);
}

/* Entries in memory are heard of again once the head has moved on, or if one could not be written when it was hit. */
static void move_era(disk_t *disk, nanos_t now)
{
    pthread_mutex_lock(&disk->lock);
    uint64_t era = disk_policy_era(&disk->policy, &disk->index);
    if (era != disk->policy_era || (disk->has_put_off_hit && disk->is_loaded && now >= disk->put_off_until)) {
        disk->put_off_until = now + PUT_OFF_PAUSE;
        disk->backing.era = (uint8_t)(disk->backing.era % UINT8_MAX + 1);
        disk->has_put_off_hit = false;
    }
    disk->policy_era = era;
    disk_account(disk);
    pthread_mutex_unlock(&disk->lock);
}

void disk_sync(disk_t *disk, nanos_t now)
{
    pthread_mutex_lock(&disk->syncing);
    if (disk->has_failed && !disk->is_frozen)
        try_again(disk, now);
    disk_sync_all(disk);
    if (!disk->is_frozen && !disk->has_failed)
        move_era(disk, now);
    pthread_mutex_unlock(&disk->syncing);
}
