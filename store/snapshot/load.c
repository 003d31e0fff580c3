/* Reads one lane after another. No byte is used before its block's checksum has been checked, and a fault costs only
 * the rest of its lane. */
#include <sys/stat.h>

#include "store/base/units.h"
#include "store/base/varint.h"
#include "store/snapshot/blocks.h"

enum {
    /* A larger body is read straight into the store's own memory. */
    SMALL_BODY = 16 * KIB,
    /* The allocator adds less than this part to a body. */
    ROUNDING_DIVISOR = 8,
    /* The store is full when it refuses an entry and has less than this part of its memory free. */
    FULL_DIVISOR = 256,
};

typedef struct {
    const snapshot_t *snapshot;
    snapshot_job_t *job;
    uint64_t file_size;
    nanos_t downtime;
    bool is_full;
    snapshot_status_t status; /* the first fault */

    uint32_t lane;
    block_t next;  /* where to look for the lane's next block */
    bool has_head; /* a pipe has given the head of `next` already */
    slice_t rest;  /* what is left of its current one */
    uint64_t taken;

    char *record;
    size_t record_capacity;
    char block[BLOCK_CAPACITY], small_body[SMALL_BODY];
} loader_t;

typedef struct {
    entry_draft_t draft;
    uint64_t segment;
    bool has_expired;
} saved_entry_t;

static bool check_status(loader_t *loader, snapshot_status_t status)
{
    if (loader->status == SNAPSHOT_OK)
        loader->status = status;
    return status == SNAPSHOT_OK;
}

/* In a pipe, a lane ends where a lower one begins. Whoever supplies the pipe knows whether it has ended too soon. */
static bool find_piped_block(loader_t *loader)
{
    snapshot_status_t status = loader->has_head ? SNAPSHOT_OK : block_read_head(loader->snapshot, &loader->next);
    if (status == SNAPSHOT_CUT || !check_status(loader, status))
        return false;
    loader->has_head = loader->next.lane != loader->lane;
    return !loader->has_head;
}

static bool find_block(loader_t *loader)
{
    if (loader->snapshot->pipe)
        return find_piped_block(loader);
    return loader->next.offset != loader->snapshot->journal_start &&
           check_status(loader, block_read_head(loader->snapshot, &loader->next));
}

/* Whether the lane has more bytes. */
static bool refill(loader_t *loader)
{
    block_t *block = &loader->next;
    while (loader->rest.size == 0) {
        if (!find_block(loader))
            return false;
        if (block->lane == loader->lane) {
            if (!check_status(loader, block_read(loader->snapshot, block, loader->block)))
                return false;
            loader->rest = (slice_t){loader->block, block->size};
            block->ordinal++;
        }
        block->offset = block_end(block);
    }
    return true;
}

/* Copies the lane's next bytes to `out`, or appends them to `body`, or with neither skips them. */
static bool take(loader_t *loader, uint64_t size, char *out, body_t *body)
{
    loader->taken += size;
    while (size > 0) {
        if (!refill(loader))
            return check_status(loader, SNAPSHOT_DAMAGED);
        slice_t part = slice_first(loader->rest, MIN(size, loader->rest.size));
        if (out)
            out = slice_put(out, part);
        if (body && !body_append(body, part))
            return check_status(loader, SNAPSHOT_UNREADABLE);
        loader->rest = slice_after(loader->rest, part.size);
        size -= part.size;
    }
    return true;
}

/* The record lasts until the next is taken. */
static bool take_record(loader_t *loader, slice_t *record)
{
    char length[RECORD_LENGTH_SIZE];
    loader->taken = 0;
    if (loader->is_full || job_is_cancelled(loader->job) || !refill(loader) ||
        !take(loader, sizeof length, length, NULL))
        return false;
    size_t size = little_endian_at(length, sizeof length);
    if (size > loader->file_size)
        return check_status(loader, SNAPSHOT_CUT);
    if (size > loader->record_capacity) {
        free(loader->record);
        loader->record = malloc(size);
        loader->record_capacity = loader->record ? size : 0;
        if (!loader->record)
            return check_status(loader, SNAPSHOT_UNREADABLE);
    }
    *record = (slice_t){loader->record, size};
    return take(loader, size, loader->record, NULL);
}

static bool take_part(slice_t *record, uint64_t size, slice_t *part)
{
    if (size > record->size)
        return false;
    *part = slice_first(*record, size);
    *record = slice_after(*record, size);
    return true;
}

static bool are_tags(slice_t tags)
{
    for (slice_t tag; tags.size > 0;)
        if (!varint_take_slice(&tags, &tag))
            return false;
    return true;
}

static void set_times(const loader_t *loader, saved_entry_t *entry, nanos_t age, nanos_t time_left)
{
    nanos_t downtime = loader->downtime;
    entry->has_expired = downtime < 0 || downtime >= time_left || downtime > SNAPSHOT_MAX_SPAN - age;
    if (entry->has_expired)
        return;
    entry->draft.born = loader->job->now.monotonic - downtime - age;
    entry->draft.deadline = loader->job->now.monotonic - downtime + time_left;
}

static bool parse_entry(const loader_t *loader, slice_t record, saved_entry_t *entry)
{
    enum { FINGERPRINT, FLAGS, SEGMENT, AGE, TIME_LEFT, BODY_SIZE, KEY_SIZE, VARIANT_SIZE, HEAD_SIZE, NUMBER_COUNT };
    uint64_t numbers[NUMBER_COUNT];
    for (size_t i = 0; i < NUMBER_COUNT; i++)
        if (!varint_take(&record, &numbers[i]))
            return false;
    if (numbers[FLAGS] > ENTRY_FLAG_SOFT_PURGED || MAX(numbers[AGE], numbers[TIME_LEFT]) > SNAPSHOT_MAX_SPAN ||
        numbers[BODY_SIZE] > loader->snapshot->journal_start)
        return false;
    *entry = (saved_entry_t){.draft = {.body_size = numbers[BODY_SIZE],
                                       .is_soft_purged = numbers[FLAGS] != 0,
                                       .fingerprint = numbers[FINGERPRINT]},
                             .segment = numbers[SEGMENT]};
    set_times(loader, entry, (nanos_t)numbers[AGE], (nanos_t)numbers[TIME_LEFT]);
    entry_draft_t *draft = &entry->draft;
    draft->head_reader = loader->job->head_reader;
    if (!take_part(&record, numbers[KEY_SIZE], &draft->key) ||
        !take_part(&record, numbers[VARIANT_SIZE], &draft->variant) ||
        !take_part(&record, numbers[HEAD_SIZE], &draft->head))
        return false;
    draft->tags = record;
    return are_tags(record);
}

/* Also finds out whether the store is full. */
static bool has_room_for(loader_t *loader, uint64_t size)
{
    store_description_t description;
    store_describe(loader->job->store, &description);
    uint64_t room = minus_or_zero(description.memory.limit, description.memory.used);
    loader->is_full = room <= size && room < description.memory.limit / FULL_DIVISOR;
    return room > size;
}

static void restore(loader_t *loader, const saved_entry_t *entry)
{
    snapshot_job_t *job = loader->job;
    store_result_t result = store_restore(job->thread, &entry->draft, (unsigned)entry->segment, job->now.monotonic);
    if (result == STORE_STORED) {
        job->entries++;
        job->bytes += loader->taken;
    } else if (result == STORE_NO_ROOM) {
        has_room_for(loader, loader->taken + KIB);
    }
}

static bool load_small(loader_t *loader, saved_entry_t *entry)
{
    if (!take(loader, entry->draft.body_size, loader->small_body, NULL))
        return false;
    entry->draft.body = body_read_flat((slice_t){loader->small_body, entry->draft.body_size});
    restore(loader, entry);
    return true;
}

/* Keeping a body would evict better entries if there were no room for it. */
static bool load_large(loader_t *loader, saved_entry_t *entry)
{
    entry_draft_t *draft = &entry->draft;
    uint64_t size = draft->body_size;
    body_t *body = has_room_for(loader, size + size / ROUNDING_DIVISOR) ? body_create(loader->job->store, size) : NULL;
    if (body && body_keep(body, loader->job->thread, draft->key, draft->variant, size) != BODY_KEPT)
        body_release(&body);
    bool is_whole = take(loader, size, NULL, body);
    if (body && is_whole) {
        draft->body = body_read(body);
        restore(loader, entry);
    }
    body_release(&body);
    return is_whole;
}

static bool load_entry(loader_t *loader, slice_t record)
{
    const snapshot_job_t *job = loader->job;
    saved_entry_t entry;
    if (!parse_entry(loader, record, &entry))
        return check_status(loader, SNAPSHOT_DAMAGED);
    if (entry.has_expired || entry.draft.fingerprint == 0 ||
        entry.draft.fingerprint != job->fingerprint(job->context, &entry.draft))
        return take(loader, entry.draft.body_size, NULL, NULL);
    return entry.draft.body_size <= SMALL_BODY ? load_small(loader, &entry) : load_large(loader, &entry);
}

static bool load_policy(loader_t *loader, slice_t record)
{
    return store_import_policy(loader->job->store, record.data, record.size) || check_status(loader, SNAPSHOT_DAMAGED);
}

static void load_lane(loader_t *loader, uint32_t lane)
{
    loader->lane = lane;
    loader->next.offset = SNAPSHOT_HEADER_SIZE;
    loader->next.ordinal = 0;
    loader->rest = SLICE("");
    for (slice_t record = SLICE(""); take_record(loader, &record);)
        if (!(lane == LANE_POLICY ? load_policy(loader, record) : load_entry(loader, record)))
            return;
}

snapshot_status_t snapshot_load(const snapshot_t *snapshot, snapshot_job_t *job)
{
    struct stat facts = {.st_size = SNAPSHOT_PIPE_END};
    loader_t *loader = snapshot->pipe || fstat(snapshot->file, &facts) == 0 ? calloc(1, sizeof *loader) : NULL;
    if (!loader)
        return SNAPSHOT_UNREADABLE;
    loader->snapshot = snapshot;
    loader->job = job;
    loader->file_size = (uint64_t)facts.st_size;
    loader->downtime = snapshot_time_since(&snapshot->saved, &job->now);
    for (uint32_t lane = LANE_POLICY + 1; lane-- > 0;)
        load_lane(loader, lane);
    snapshot_status_t status = loader->status;
    free(loader->record);
    free(loader);
    return status;
}
