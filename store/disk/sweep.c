/* Erases or marks the records that purges cover, so that the journal and the history can forget those purges. Until
 * then each read checks for them, so a sweep is in no hurry unless they are many. */
#include "store/disk/core.h"

#include <errno.h>

enum { RECORDS_AT_ONCE = 256 };

/* A sweep that is not urgent waits this long, and longer for each record that it will have to look at. */
static const nanos_t LEAST_WAIT = SECOND, WAIT_PER_RECORD = MILLISECOND;
/* Each description that is read runs up a debt, which time pays off. While it is above the allowance, a sweep that
 * would read many more waits. So steady purges by tag or prefix cost 50 reads a second, and a rare one is swept for
 * soon. */
static const nanos_t DEBT_PER_READ = 20 * MILLISECOND, ALLOWED_DEBT = 5 * MINUTE;

/* A record that has to be read to tell whether a purge covers it. */
typedef struct {
    uint64_t ordinal, position;
} suspect_t;

/* Under `lock`. */
static bool is_due(disk_t *disk, nanos_t now)
{
    disk_sweep_t *sweep = &disk->sweep;
    const disk_scope_t *scope = &disk->purges.unswept;
    if (!sweep->due && scope->weight > 0)
        sweep->due = now + LEAST_WAIT + (nanos_t)(disk->index.head - disk->index.tail) * WAIT_PER_RECORD;
    bool must_rest = (scope->has_tags || scope->is_anywhere) && sweep->paid_off > now + ALLOWED_DEBT;
    return sweep->due && now >= sweep->due && !must_rest;
}

static bool begin(disk_t *disk, nanos_t now)
{
    disk_sweep_t *sweep = &disk->sweep;
    pthread_mutex_lock(&disk->filing);
    pthread_mutex_lock(&disk->lock);
    if (is_due(disk, now) || disk_purges_are_many(&disk->purges) || disk_journal_is_long(disk)) {
        *sweep = (disk_sweep_t){.is_running = true,
                                .next = disk->index.tail,
                                .end = disk->index.head,
                                .goal = disk->purges.history.sequence,
                                .journal_start = disk->header.journal_end,
                                .paid_off = MIN(MAX(sweep->paid_off, now), now + ALLOWED_DEBT)};
        disk->least_stamp = sweep->goal;
        disk_purges_begin_sweep(&disk->purges);
    }
    pthread_mutex_unlock(&disk->lock);
    pthread_mutex_unlock(&disk->filing);
    return sweep->is_running;
}

/* While a renewal is queued, a restart might find either description. */
static purge_level_t judge(disk_t *disk, uint64_t ordinal)
{
    disk_whereabouts_t where = disk_locate(disk, ordinal);
    if (where.size == 0)
        return PURGE_HARD;
    char *bytes;
    disk_record_t record;
    int failure = disk_read_description(disk, ordinal, &where, &bytes, &record);
    if (failure)
        disk_lose(disk, ordinal, &where, failure);
    purge_level_t level = failure ? PURGE_HARD : disk_judge(disk, ordinal, &record.stamp, &record.draft);
    free(bytes);
    if (!where.queued)
        return level;
    entry_draft_t draft = entry_as_draft(where.queued);
    purge_level_t renewed = disk_judge(disk, ordinal, &where.stamp, &draft);
    entry_release(disk->options.store, &where.queued);
    return MAX(level, renewed);
}

/* Under `lock`. The key is not always known, so until this is synced every replacement waits for it. */
static void erase(disk_t *disk, uint64_t ordinal)
{
    uint64_t asked = disk->amendments_asked;
    disk_amend(disk, ordinal, ITEM_DEAD);
    if (disk->amendments_asked != asked)
        disk->owed_by_all = disk->amendments_asked;
}

/* Under `lock`: erases what needs no reading to be sure of, and lists what does. `bytes` is NULL if they are lost. */
static size_t find_suspects(disk_t *disk, uint64_t first, const char *bytes, size_t count, suspect_t *suspects)
{
    size_t found = 0;
    for (uint64_t ordinal = first; ordinal < first + count; ordinal++) {
        disk_listing_t listing;
        if (disk_index_state(&disk->index, ordinal) < ITEM_LIVE || !bytes ||
            !disk_listing_read(bytes + (ordinal - first) * DISK_LISTING_SIZE, disk->id, ordinal, &listing))
            erase(disk, ordinal);
        else if (disk_scope_may_cover(&disk->purges.sweeping, &listing))
            suspects[found++] = (suspect_t){ordinal, listing.position};
    }
    return found;
}

static void sweep_records(disk_t *disk, uint64_t first, size_t count)
{
    char bytes[RECORDS_AT_ONCE * DISK_LISTING_SIZE];
    suspect_t suspects[RECORDS_AT_ONCE];
    int failure = disk_read_listings(disk, first, bytes, count);
    if (failure)
        disk_report(disk, DISK_READ_FAILED, failure);
    pthread_mutex_lock(&disk->lock);
    size_t found = find_suspects(disk, first, failure ? NULL : bytes, count, suspects);
    pthread_mutex_unlock(&disk->lock);
    disk->sweep.paid_off += (nanos_t)found * DEBT_PER_READ;
    for (size_t i = 0; i < found; i++)
        disk_files(disk)->prefetch(disk_files(disk), suspects[i].position % disk->layout.data_size,
                                   DISK_USUAL_DESCRIPTION);
    for (size_t i = 0; i < found; i++) {
        purge_level_t level = judge(disk, suspects[i].ordinal);
        pthread_mutex_lock(&disk->lock);
        if (level == PURGE_HARD)
            erase(disk, suspects[i].ordinal);
        else if (level == PURGE_SOFT)
            disk_amend(disk, suspects[i].ordinal, ITEM_SOFT_PURGED);
        pthread_mutex_unlock(&disk->lock);
    }
}

static void finish(disk_t *disk)
{
    disk_sweep_t *sweep = &disk->sweep;
    disk_header_t *header = &disk->header;
    disk_sync_all(disk);
    pthread_mutex_lock(&disk->filing);
    header->swept = MAX(header->swept, sweep->goal);
    header->journal_start = MAX(header->journal_start, sweep->journal_start);
    disk_save_header(disk, true);
    pthread_mutex_unlock(&disk->filing);
    pthread_mutex_lock(&disk->lock);
    disk_purges_end_sweep(&disk->purges, sweep->goal);
    pthread_mutex_unlock(&disk->lock);
    sweep->is_running = false;
}

/* Records that are not listed yet are waited for. */
static bool step(disk_t *disk)
{
    disk_sweep_t *sweep = &disk->sweep;
    pthread_mutex_lock(&disk->lock);
    uint64_t first = MAX(sweep->next, disk->index.tail);
    size_t count = MIN(minus_or_zero(MIN(sweep->end, disk->listed), first), RECORDS_AT_ONCE);
    bool can_list = disk->written > disk->listed;
    pthread_mutex_unlock(&disk->lock);
    sweep->next = first + count;
    if (first >= sweep->end)
        finish(disk);
    else if (count > 0)
        sweep_records(disk, first, count);
    else if (can_list)
        disk_sync_all(disk);
    return first >= sweep->end || count > 0 || can_list;
}

bool disk_sweep_some(disk_t *disk, nanos_t now)
{
    pthread_mutex_lock(&disk->syncing);
    bool has_more = disk->is_loaded && !disk->is_frozen && !disk->has_failed &&
                    (disk->sweep.is_running || begin(disk, now)) && step(disk);
    pthread_mutex_unlock(&disk->syncing);
    return has_more;
}
