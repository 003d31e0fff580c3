/* The writer: frees the oldest records' room, and puts what is queued into the data file. */
#include "store/disk/core.h"

#include <errno.h>

typedef struct {
    disk_job_t jobs[DISK_MAX_BATCH];
    size_t count;
    uint64_t first, end; /* the ordinals of its new records */
} batch_t;

/* Gathers small pieces that follow each other into one write. */
typedef struct {
    disk_t *disk;
    uint64_t position; /* of what is staged */
    size_t staged;
    int failure;
} output_t;

static void flush(output_t *output)
{
    if (output->staged > 0 && !output->failure)
        output->failure =
            disk_write_data(output->disk, output->position, (slice_t){output->disk->staging, output->staged});
    output->position += output->staged;
    output->staged = 0;
}

static void seek(output_t *output, uint64_t position)
{
    if (position != output->position + output->staged) {
        flush(output);
        output->position = position;
    }
}

static void put(output_t *output, slice_t bytes)
{
    disk_t *disk = output->disk;
    bool is_large = bytes.size >= disk->staging_size / 2;
    if (is_large || output->staged + bytes.size > disk->staging_size)
        flush(output);
    if (!is_large) {
        slice_put(disk->staging + output->staged, bytes);
        output->staged += bytes.size;
        return;
    }
    if (!output->failure)
        output->failure = disk_write_data(disk, output->position, bytes);
    output->position += bytes.size;
}

static void pad_to(output_t *output, uint64_t position)
{
    static const char zeros[KIB];
    for (uint64_t at; (at = output->position + output->staged) < position;)
        put(output, (slice_t){zeros, MIN(position - at, sizeof zeros)});
}

static void put_description(output_t *output, const disk_job_t *job, const entry_draft_t *draft)
{
    const disk_t *disk = output->disk;
    disk_record_t record = {*draft, job->stamp, disk_body_checksum(draft->body, draft->body_size)};
    record.draft.born = disk_time_add(draft->born, disk->shift);
    record.draft.deadline = disk_time_add(draft->deadline, disk->shift);
    size_t size = disk_description_size(draft);
    char *bytes = malloc(size);
    if (!bytes) {
        output->failure = ENOMEM;
        return;
    }
    disk_description_put(bytes, disk->id, job->ordinal, &record);
    put(output, (slice_t){bytes, size});
    free(bytes);
}

static void put_record(output_t *output, const disk_job_t *job, uint64_t position)
{
    entry_draft_t draft = entry_as_draft(job->entry);
    seek(output, position);
    put_description(output, job, &draft);
    if (job->is_renewal)
        return;
    pad_to(output, position + disk_body_offset(job->size, draft.body_size));
    for (slice_t part; body_peek(&draft.body, draft.body_size - draft.body.offset, &part, 1) > 0;) {
        put(output, part);
        body_skip(&draft.body, part.size);
    }
    pad_to(output, position + job->size);
}

/* The index may have taken another response's record for the one to renew. That record's listing would keep sweeps from
 * looking at the new description, and so it is given up. */
static void check_renewal(disk_t *disk, const disk_job_t *job)
{
    disk_whereabouts_t where = disk_locate(disk, job->ordinal);
    entry_release(disk->options.store, &where.queued);
    if (where.size == 0)
        return;
    char *bytes;
    disk_record_t old;
    int failure = disk_read_description(disk, job->ordinal, &where, &bytes, &old);
    bool is_own = !failure && slice_equal(old.draft.key, entry_key(job->entry)) &&
                  slice_equal(old.draft.variant, entry_variant(job->entry)) &&
                  slice_equal(old.draft.tags, entry_tags(job->entry));
    free(bytes);
    if (failure)
        disk_lose(disk, job->ordinal, &where, failure);
    pthread_mutex_lock(&disk->lock);
    if (!is_own)
        disk_amend(disk, job->ordinal, ITEM_HIDDEN);
    pthread_mutex_unlock(&disk->lock);
}

static int write_jobs(disk_t *disk, const batch_t *batch)
{
    uint64_t positions[DISK_MAX_BATCH];
    bool renews = false;
    for (size_t i = 0; i < batch->count; i++)
        if (batch->jobs[i].is_renewal)
            check_renewal(disk, &batch->jobs[i]);
    pthread_mutex_lock(&disk->lock);
    for (size_t i = 0; i < batch->count; i++) {
        uint64_t ordinal = batch->jobs[i].ordinal;
        bool is_live = disk_index_state(&disk->index, ordinal) >= ITEM_LIVE;
        positions[i] = is_live ? disk_index_position(&disk->index, ordinal) : DISK_NO_ITEM;
        renews |= batch->jobs[i].is_renewal;
    }
    pthread_mutex_unlock(&disk->lock);
    output_t output = {.disk = disk};
    disk->renewals += renews;
    for (size_t i = 0; i < batch->count; i++)
        if (positions[i] != DISK_NO_ITEM)
            put_record(&output, &batch->jobs[i], positions[i]);
    flush(&output);
    disk->renewals += renews;
    return output.failure;
}

static void take_batch(disk_t *disk, batch_t *batch)
{
    uint64_t bytes = 0;
    pthread_mutex_lock(&disk->lock);
    batch->count = 0;
    batch->first = batch->end = disk->written;
    for (uint64_t number = disk->jobs_done; number < disk->jobs_queued && batch->count < DISK_MAX_BATCH; number++) {
        const disk_job_t *job = &disk->jobs[number % disk->job_slots];
        bytes += job->size;
        if (batch->count > 0 && bytes > disk->policy.region)
            break;
        batch->jobs[batch->count++] = *job;
        batch->end = MAX(batch->end, job->ordinal + 1);
    }
    pthread_mutex_unlock(&disk->lock);
}

/* The next record from `*ordinal` up to `end` that the policy would keep. */
static bool find_hot(disk_t *disk, uint64_t *ordinal, uint64_t end)
{
    pthread_mutex_lock(&disk->lock);
    while (*ordinal < end && !disk_policy_rewrites(&disk->policy, &disk->index, *ordinal))
        ++*ordinal;
    pthread_mutex_unlock(&disk->lock);
    return *ordinal < end;
}

static void rewrite_hot(disk_t *disk, uint64_t ordinal, uint64_t end, nanos_t now)
{
    for (; find_hot(disk, &ordinal, end); ordinal++) {
        disk_copy_t copy;
        disk_read(disk, ordinal, &copy, true, now);
        if (copy.entry && disk_check(disk, &copy))
            disk_queue_rewrite(disk, &copy);
        entry_release(disk->options.store, &copy.entry);
    }
}

static void make_room(disk_t *disk, const batch_t *batch, nanos_t now)
{
    pthread_mutex_lock(&disk->lock);
    uint64_t old = disk->index.tail;
    uint64_t tail =
        batch->first > old ? disk_policy_tail_for(&disk->policy, &disk->index, batch->first, batch->end) : old;
    pthread_mutex_unlock(&disk->lock);
    if (tail == old)
        return;
    rewrite_hot(disk, old, tail, now);
    pthread_mutex_lock(&disk->filing);
    disk_advance_tail(disk, tail);
    pthread_mutex_unlock(&disk->filing);
}

bool disk_write_batch(disk_t *disk, nanos_t now)
{
    batch_t batch;
    take_batch(disk, &batch);
    if (batch.count == 0)
        return false;
    make_room(disk, &batch, now);
    int failure = disk->has_failed ? 0 : write_jobs(disk, &batch);
    if (failure)
        disk_report(disk, DISK_WRITE_FAILED, failure);
    disk_finish_jobs(disk, batch.count, !failure);
    return true;
}

bool disk_write_some(disk_t *disk, nanos_t now)
{
    pthread_mutex_lock(&disk->writing);
    bool has_written = disk_write_batch(disk, now);
    pthread_mutex_unlock(&disk->writing);
    return has_written;
}
