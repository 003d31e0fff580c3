/* A purge's way into the tier: into the history at once, and into the journal with the next commit. */
#include "store/disk/core.h"

#include <errno.h>

typedef struct {
    disk_t *disk;
    uint64_t number; /* from the journal, or 0 for the next */
} applying_t;

static void apply_part(const purge_t *purge, void *context)
{
    const applying_t *applying = context;
    disk_t *disk = applying->disk;
    purge_pattern_t *patterns[PURGE_RECORD_PART] = {0};
    for (size_t i = 0; i < purge->pattern_count; i++)
        patterns[i] = purge_pattern_compile(purge->patterns[i]);
    pthread_mutex_lock(&disk->lock);
    if (applying->number)
        disk->purges.history.sequence = applying->number - 1;
    disk_purges_add(&disk->purges, purge, patterns);
    if (purge->all && !purge->soft && !applying->number)
        disk->cleared = MAX(disk->index.head, disk->synced);
    pthread_mutex_unlock(&disk->lock);
}

/* Returns the record, or what stands for one that cannot be read. */
static slice_t apply(disk_t *disk, slice_t record, uint64_t number)
{
    applying_t applying = {disk, number};
    if (purge_record_read(record, apply_part, &applying))
        return record;
    apply_part(&(purge_t){.all = true}, &applying);
    return PURGE_RECORD_EVERYTHING;
}

void disk_purge_begin(disk_t *disk, slice_t record)
{
    pthread_mutex_lock(&disk->lock);
    disk->purges.unsettled++;
    pthread_mutex_unlock(&disk->lock);
    record = apply(disk, record, 0);
    pthread_mutex_lock(&disk->lock);
    disk_purges_queue(&disk->purges, record);
    bool needs_sweep = disk_purges_are_many(&disk->purges);
    disk_account(disk);
    pthread_mutex_unlock(&disk->lock);
    if (needs_sweep)
        disk->options.on_work(disk->options.context, false);
}

void disk_purge_end(disk_t *disk)
{
    pthread_mutex_lock(&disk->lock);
    if (--disk->purges.unsettled == 0)
        disk->purges.settled = disk->purges.history.sequence;
    pthread_mutex_unlock(&disk->lock);
}

static bool replay_items(disk_t *disk, slice_t items)
{
    for (purge_item_t item; items.size > 0;) {
        if (!purge_item_take(&items, &item) || item.serial >> DISK_RUN_SHIFT > disk->header.run)
            return false;
        if (item.serial > disk->header.swept)
            apply(disk, item.record, MAX(item.serial, disk->purges.history.sequence));
    }
    return true;
}

/* Moves `*offset` past the block that is there. */
static int replay_block(disk_t *disk, uint64_t *offset)
{
    char head[DISK_BLOCK_HEAD_SIZE], expected[DISK_BLOCK_HEAD_SIZE];
    int failure = disk_read_journal(disk, *offset, head, sizeof head);
    if (failure)
        return failure;
    size_t size = disk_block_size(head);
    if (size == 0 || *offset + sizeof head + size - disk->header.journal_start > disk->layout.journal_size)
        return EBADMSG;
    char *items = malloc(size);
    failure = items ? disk_read_journal(disk, *offset + sizeof head, items, size) : ENOMEM;
    if (!failure) {
        disk_block_head_put(expected, disk->id, *offset, (slice_t){items, size});
        if (memcmp(head, expected, sizeof head) != 0 || !replay_items(disk, (slice_t){items, size}))
            failure = EBADMSG;
    }
    free(items);
    *offset += failure ? 0 : sizeof head + size;
    return failure;
}

/* The header may lag behind the blocks. A sound one past its end counts, and a torn one was never acknowledged. */
int disk_replay_journal(disk_t *disk)
{
    uint64_t offset = disk->header.journal_start;
    int failure;
    while (!(failure = replay_block(disk, &offset)))
        continue;
    if (failure != EBADMSG || offset < disk->header.journal_end)
        return failure;
    disk->header.journal_end = offset;
    return 0;
}

static bool append_block(disk_t *disk, slice_t items)
{
    char head[DISK_BLOCK_HEAD_SIZE];
    uint64_t offset = disk->header.journal_end;
    disk_block_head_put(head, disk->id, offset, items);
    int failure = disk_write_journal(disk, offset, (slice_t){head, sizeof head});
    disk->header.journal_end += sizeof head + items.size;
    return disk_survives(disk, failure ? failure : disk_write_journal(disk, offset + sizeof head, items));
}

static bool write_purges(disk_t *disk, slice_t items, bool has_overflowed)
{
    const disk_header_t *header = &disk->header;
    uint64_t room = disk->layout.journal_size - (header->journal_end - header->journal_start);
    if (has_overflowed || (items.size > 0 && DISK_BLOCK_HEAD_SIZE + items.size > room)) {
        disk_report(disk, DISK_FLOODED, 0);
        return disk_empty(disk);
    }
    return items.size == 0 || append_block(disk, items);
}

bool disk_journal_is_long(const disk_t *disk)
{
    return disk->header.journal_end - disk->header.journal_start > disk->layout.journal_size / 4;
}

bool disk_commit_journal(disk_t *disk, stream_position_t fleet)
{
    disk_purges_t *purges = &disk->purges;
    pthread_mutex_lock(&disk->lock);
    char *unwritten = purges->unwritten;
    slice_t items = {unwritten, purges->unwritten_size};
    bool has_overflowed = purges->has_overflowed;
    uint64_t cleared = disk->cleared;
    purges->unwritten = NULL;
    purges->unwritten_size = purges->unwritten_capacity = 0;
    purges->has_overflowed = false;
    pthread_mutex_unlock(&disk->lock);

    bool is_written = !disk->has_failed && write_purges(disk, items, has_overflowed);
    free(unwritten);
    bool has_news = items.size > 0 || memcmp(&fleet, &disk->header.fleet, sizeof fleet) != 0;
    is_written &= disk_sync_amendments(disk, items.size > 0);
    disk->header.fleet = fleet;
    if (is_written && cleared > disk->header.tail)
        return disk_advance_tail(disk, cleared);
    return is_written && (!has_news || disk_save_header(disk, false));
}

bool disk_commit(disk_t *disk, stream_position_t fleet)
{
    pthread_mutex_lock(&disk->filing);
    if (!disk->is_frozen) {
        if (disk->is_at_risk)
            disk->is_at_risk = !disk_files(disk)->set_mark(disk_files(disk));
        disk_commit_journal(disk, fleet);
    }
    bool is_safe = !disk->is_at_risk, needs_sweep = disk_journal_is_long(disk);
    pthread_mutex_unlock(&disk->filing);
    if (needs_sweep)
        disk->options.on_work(disk->options.context, false);
    return is_safe;
}
