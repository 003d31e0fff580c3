#include <errno.h>
#include <fcntl.h>

#include "store/base/units.h"
#include "store/base/varint.h"
#include "store/memory/backing.h"
#include "store/snapshot/blocks.h"

/* Writeback is started after this many bytes, so that the journal's syncs do not queue behind a whole snapshot. */
enum { WRITEBACK_STEP = 8 * MIB };
enum { WAITING_STEP = 16384 };

typedef struct {
    char bytes[BLOCK_CAPACITY];
    size_t size;
    uint64_t blocks;
    store_walk_item_t *waiting; /* for a pipe, until it is the lane's turn */
    size_t waiting_count;
} lane_t;

typedef struct {
    snapshot_t *snapshot;
    snapshot_job_t *job;
    int failure; /* once it is set, nothing more is written */
    uint64_t written_back;
    lane_t lanes[LANE_POLICY + 1];
} saver_t;

static void flush(saver_t *saver, unsigned number)
{
    lane_t *lane = &saver->lanes[number];
    snapshot_t *snapshot = saver->snapshot;
    if (lane->size > 0 && !saver->failure)
        saver->failure = block_append(snapshot, number, lane->blocks++, (slice_t){lane->bytes, lane->size});
    lane->size = 0;
    if (!snapshot->pipe && snapshot->journal_end - saver->written_back >= WRITEBACK_STEP) {
        sync_file_range(snapshot->file, (off_t)saver->written_back, 0, SYNC_FILE_RANGE_WRITE);
        saver->written_back = snapshot->journal_end;
    }
}

static void put(saver_t *saver, unsigned number, slice_t bytes)
{
    lane_t *lane = &saver->lanes[number];
    while (bytes.size > 0) {
        size_t size = MIN(bytes.size, BLOCK_CAPACITY - lane->size);
        memcpy(lane->bytes + lane->size, bytes.data, size);
        lane->size += size;
        bytes = slice_after(bytes, size);
        if (lane->size == BLOCK_CAPACITY)
            flush(saver, number);
    }
}

/* The parts, as one record behind its length. */
static void put_record(saver_t *saver, unsigned lane, const slice_t *parts, size_t count)
{
    size_t size = 0;
    for (size_t i = 0; i < count; i++)
        size += parts[i].size;
    char length[RECORD_LENGTH_SIZE];
    little_endian_put(length, size, sizeof length);
    put(saver, lane, (slice_t){length, sizeof length});
    for (size_t i = 0; i < count; i++)
        put(saver, lane, parts[i]);
}

static void save_policy(saver_t *saver)
{
    char record[POLICY_RECORD_MAX_SIZE];
    uint64_t cursor = 0;
    for (size_t size; !saver->failure && (size = store_export_policy(saver->job->store, &cursor, record)) > 0;)
        put_record(saver, LANE_POLICY, &(slice_t){record, size}, 1);
    flush(saver, LANE_POLICY);
}

static uint64_t span(nanos_t from, nanos_t to)
{
    return to > from ? MIN((uint64_t)to - (uint64_t)from, (uint64_t)SNAPSHOT_MAX_SPAN) : 0;
}

static void put_description(saver_t *saver, unsigned lane, const entry_draft_t *draft, uint64_t fingerprint,
                            unsigned segment)
{
    nanos_t now = saver->job->now.monotonic;
    const uint64_t numbers[] = {fingerprint,
                                draft->is_soft_purged ? ENTRY_FLAG_SOFT_PURGED : 0,
                                segment,
                                span(draft->born, now),
                                span(now, draft->deadline),
                                draft->body_size,
                                draft->key.size,
                                draft->variant.size,
                                draft->head.size};
    char start[sizeof numbers / sizeof *numbers * VARINT_MAX_SIZE], *out = start;
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        out = varint_put(out, numbers[i]);
    const slice_t parts[] = {{start, (size_t)(out - start)}, draft->key, draft->variant, draft->head, draft->tags};
    put_record(saver, lane, parts, sizeof parts / sizeof *parts);
}

static void save_entry(saver_t *saver, const store_walk_item_t *item, unsigned lane)
{
    snapshot_job_t *job = saver->job;
    const entry_t *entry = item->entry;
    entry_draft_t draft = entry_as_draft(entry);
    uint64_t fingerprint = draft.deadline > job->now.monotonic ? job->fingerprint(job->context, &draft) : 0;
    if (fingerprint == 0)
        return;
    put_description(saver, lane, &draft, fingerprint, item->inspection.segment_number);
    body_reader_t reader = entry_read(entry);
    for (slice_t part; body_peek(&reader, draft.body_size - reader.offset, &part, 1) > 0; body_skip(&reader, part.size))
        put(saver, lane, part);
    job->entries++;
}

/* Saves the entry unless the save has failed, and releases it. */
static void save_item(saver_t *saver, store_walk_item_t *item, unsigned lane)
{
    if (!saver->failure && job_is_cancelled(saver->job))
        saver->failure = ECANCELED;
    if (!saver->failure)
        save_entry(saver, item, lane);
    entry_release(saver->job->store, &item->entry);
}

static void set_aside(saver_t *saver, store_walk_item_t *item, unsigned number)
{
    lane_t *lane = &saver->lanes[number];
    if (!saver->failure && lane->waiting_count % WAITING_STEP == 0) {
        void *grown = reallocarray(lane->waiting, lane->waiting_count + WAITING_STEP, sizeof *item);
        lane->waiting = grown ? grown : lane->waiting;
        saver->failure = grown ? 0 : ENOMEM;
    }
    if (saver->failure)
        entry_release(saver->job->store, &item->entry);
    else
        lane->waiting[lane->waiting_count++] = *item;
}

/* Takes over the item's reference. */
typedef void item_handler_t(saver_t *saver, store_walk_item_t *item, unsigned lane);

/* A key's variants come together, the newest first. They share the lane of the best, so that they keep that order.
 * Returns where the next key's begin. */
static size_t sort_key(saver_t *saver, store_batch_t *batch, size_t first, item_handler_t *handle)
{
    slice_t key = entry_key(batch->items[first].entry);
    unsigned lane = batch->items[first].inspection.value;
    size_t end = first + 1;
    for (; end < batch->count && slice_equal(entry_key(batch->items[end].entry), key); end++)
        lane = MAX(lane, batch->items[end].inspection.value);
    for (size_t i = first; i < end; i++)
        handle(saver, &batch->items[i], lane);
    return end;
}

static void sort_entries(saver_t *saver, item_handler_t *handle)
{
    store_batch_t batch;
    while (!saver->failure && store_walk(saver->job->thread, &batch, saver->job->now.monotonic))
        for (size_t next = 0; next < batch.count;)
            next = sort_key(saver, &batch, next, handle);
}

/* NULL if the system is out of memory. */
static saver_t *begin(snapshot_t *snapshot, snapshot_job_t *job)
{
    saver_t *saver = calloc(1, sizeof *saver);
    if (!saver)
        return NULL;
    snapshot->version = SNAPSHOT_VERSION;
    snapshot->saved = job->now;
    snapshot->journal_end = SNAPSHOT_HEADER_SIZE;
    snapshot->secret = *store_secret(job->store);
    arc4random_buf(&snapshot->id, sizeof snapshot->id);
    saver->snapshot = snapshot;
    saver->job = job;
    store_walk_begin(job->store);
    return saver;
}

static int end(saver_t *saver)
{
    for (unsigned number = LANE_POLICY; number-- > 0;) {
        lane_t *lane = &saver->lanes[number];
        for (size_t i = 0; i < lane->waiting_count; i++)
            save_item(saver, &lane->waiting[i], number);
        free(lane->waiting);
        flush(saver, number);
    }
    saver->snapshot->entries = saver->job->entries;
    saver->job->bytes = saver->snapshot->journal_start = saver->snapshot->journal_end;
    int failure = saver->failure;
    free(saver);
    return failure;
}

int snapshot_save(snapshot_t *snapshot, int file, snapshot_job_t *job)
{
    *snapshot = (snapshot_t){.file = file};
    saver_t *saver = begin(snapshot, job);
    if (!saver)
        return ENOMEM;
    save_policy(saver);
    sort_entries(saver, save_item);
    return end(saver);
}

int snapshot_send(snapshot_pipe_t *pipe, snapshot_job_t *job)
{
    snapshot_t snapshot = {.file = -1, .pipe = pipe};
    saver_t *saver = begin(&snapshot, job);
    if (!saver)
        return ENOMEM;
    sort_entries(saver, set_aside);
    snapshot_t header = snapshot;
    header.journal_start = header.journal_end = SNAPSHOT_PIPE_END;
    for (unsigned lane = 0; lane < LANE_POLICY; lane++)
        header.entries += saver->lanes[lane].waiting_count;
    if (!saver->failure)
        saver->failure = snapshot_write_header(&header);
    save_policy(saver);
    return end(saver);
}
