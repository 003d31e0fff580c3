/* Fills the index from the directory, the oldest first, while the tier serves. Nothing is written meanwhile. */
#include "store/disk/core.h"

#include <errno.h>

enum { LISTINGS_AT_ONCE = 2048, PREFETCH_DISTANCE = 16 };

/* Under `lock`. Only where the record before is dead may the log have a gap, since that one's size no longer matters.
 */
static bool can_begin_at(const disk_t *disk, uint64_t position)
{
    const disk_index_t *index = &disk->index;
    if (position < index->position || position >> index->unit_bits << index->unit_bits != position)
        return false;
    return position == index->position || disk_index_state(index, index->head - 1) == ITEM_DEAD;
}

/* Under `lock`. Returns 0, EBADMSG or ENOMEM. */
static int add_listing(disk_t *disk, uint64_t ordinal, const char *bytes)
{
    disk_listing_t listing;
    if (disk_listing_is_erased(bytes))
        return 0;
    if (!disk_index_skip_to(&disk->index, ordinal))
        return ENOMEM;
    if (!disk_listing_read(bytes, disk->id, ordinal, &listing) || !can_begin_at(disk, listing.position) ||
        listing.size > minus_or_zero(disk->first_position, listing.position) ||
        listing.size % (1U << disk->index.unit_bits))
        return EBADMSG;
    disk_item_state_t state = listing.is_soft_purged ? ITEM_SOFT_PURGED : ITEM_LIVE;
    if (disk_purges_cover_key(&disk->purges, listing.name.key_hash, disk->first_purge))
        state = ITEM_HIDDEN;
    disk->index.position = listing.position;
    return disk_index_append(&disk->index, listing.name, listing.size, state) ? 0 : ENOMEM;
}

/* The tail may have moved past some of them meanwhile. */
static int add_listings(disk_t *disk, uint64_t first, const char *bytes, size_t count)
{
    bool is_damaged = false;
    int failure = 0;
    pthread_mutex_lock(&disk->lock);
    for (size_t i = disk->index.head - first; i < count && failure != ENOMEM; i++) {
        if (i + PREFETCH_DISTANCE < count)
            disk_index_prefetch(&disk->index,
                                disk_listing_key_hash(bytes + (i + PREFETCH_DISTANCE) * DISK_LISTING_SIZE));
        failure = add_listing(disk, first + i, bytes + i * DISK_LISTING_SIZE);
        is_damaged |= failure == EBADMSG;
    }
    failure = failure != ENOMEM && disk_index_skip_to(&disk->index, first + count) ? 0 : ENOMEM;
    disk_account(disk);
    pthread_mutex_unlock(&disk->lock);
    if (is_damaged)
        disk_report(disk, DISK_DAMAGED_RECORD, 0);
    return failure;
}

/* A later start might be able to read what this one cannot, and so the tail must pass it. */
static bool give_up_to(disk_t *disk, uint64_t end, int failure)
{
    pthread_mutex_lock(&disk->filing);
    bool goes_on = !disk->is_frozen;
    if (goes_on) {
        disk_report(disk, DISK_READ_FAILED, failure);
        disk_advance_tail(disk, end);
    }
    pthread_mutex_unlock(&disk->filing);
    return goes_on;
}

static void finish(disk_t *disk)
{
    pthread_mutex_lock(&disk->lock);
    if (can_begin_at(disk, disk->first_position))
        disk->index.position = disk->first_position;
    disk->is_loaded = true;
    pthread_mutex_unlock(&disk->lock);
}

bool disk_load_some(disk_t *disk)
{
    if (disk->is_loaded)
        return false;
    pthread_mutex_lock(&disk->lock);
    uint64_t first = disk->index.head;
    size_t count = MIN(disk->synced - first, LISTINGS_AT_ONCE);
    pthread_mutex_unlock(&disk->lock);
    if (count == 0) {
        finish(disk);
        return false;
    }
    char bytes[LISTINGS_AT_ONCE * DISK_LISTING_SIZE];
    int failure = disk_read_listings(disk, first, bytes, count);
    if (!failure)
        failure = add_listings(disk, first, bytes, count);
    return !failure || give_up_to(disk, first + count, failure);
}
