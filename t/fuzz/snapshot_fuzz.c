/* Input: a byte that says what the rest is. A lane's number has it written into that lane with good checksums, which a
 * fuzzer could not guess. The next number makes it a stored head, and any other makes the whole input a file.
 * Whatever loads from a file can be read, and is all there again after another save and load. */
#include <sys/mman.h>
#include <unistd.h>

#include "proxy/cache/stored.h"
#include "store/base/units.h"
#include "store/snapshot/blocks.h"
#include "t/fuzz/property.h"

/* Small blocks make records straddle them. */
enum { STORED_HEAD = LANE_JOURNAL + 1, SMALL_BLOCK = 200, MEMORY = MIB };

static const snapshot_time_t moment = {.wall = 20000 * DAY, .monotonic = HOUR};

static void check_head(slice_t packed)
{
    arena_t arena = {0};
    stored_t stored, again;
    if (stored_unpack(packed, &stored, &arena)) {
        slice_t repacked = stored_pack(&stored, &arena);
        require(stored_unpack(repacked, &again, &arena) && slice_equal(stored_pack(&again, &arena), repacked));
    }
    arena_free(&arena);
}

static uint64_t fingerprint(void *context, const entry_draft_t *draft)
{
    (void)context;
    check_head(draft->head);
    return 1;
}

static snapshot_job_t begin_job(void)
{
    static const store_secret_t secret = {"Any bytes will do, so long as each run has the same."};
    store_t *store = store_create(&(store_options_t){.memory = MEMORY, .secret = &secret});
    return (snapshot_job_t){.store = store, .thread = store_attach(store), .now = moment, .fingerprint = fingerprint};
}

static void end_job(const snapshot_job_t *job)
{
    store_detach(job->thread);
    store_destroy(job->store);
}

static void write_lane(int file, uint32_t lane, slice_t bytes)
{
    snapshot_t snapshot = {
        .file = file, .version = SNAPSHOT_VERSION, .saved = moment, .journal_end = SNAPSHOT_HEADER_SIZE};
    for (uint64_t ordinal = 0; lane != LANE_JOURNAL && bytes.size > 0; ordinal++) {
        slice_t part = slice_first(bytes, MIN(bytes.size, SMALL_BLOCK));
        require(block_append(&snapshot, lane, ordinal, part) == 0);
        bytes = slice_after(bytes, part.size);
    }
    snapshot.journal_start = snapshot.journal_end;
    require(snapshot_append(&snapshot, bytes, &(purge_checkpoint_t){0}) == 0);
}

static void on_item(void *thread, const purge_item_t *item)
{
    purge_record_apply(thread, item->record, moment.monotonic);
}

static snapshot_status_t load(int file, snapshot_job_t *job)
{
    snapshot_t snapshot;
    snapshot_status_t status = snapshot_open(&snapshot, file);
    if (status == SNAPSHOT_OK)
        status = snapshot_replay(&snapshot, on_item, job->thread);
    return status == SNAPSHOT_OK ? snapshot_load(&snapshot, job) : status;
}

static void check_round_trip(int file, const snapshot_job_t *first)
{
    snapshot_t snapshot;
    snapshot_job_t saving = *first, loading = begin_job();
    saving.entries = 0;
    require(ftruncate(file, 0) == 0 && snapshot_save(&snapshot, file, &saving) == 0);
    require(snapshot_append(&snapshot, SLICE(""), &(purge_checkpoint_t){0}) == 0);
    require(saving.entries == first->entries);
    require(load(file, &loading) == SNAPSHOT_OK && loading.entries == saving.entries);
    end_job(&loading);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;
    slice_t rest = slice_after(fuzz_input(data, size), 1);
    if (data[0] == STORED_HEAD) {
        check_head(rest);
        return 0;
    }
    int file = memfd_create("snapshot", 0);
    if (data[0] <= LANE_JOURNAL)
        write_lane(file, data[0], rest);
    else
        require(write(file, data, size) == (ssize_t)size);
    snapshot_job_t job = begin_job();
    load(file, &job);
    if (job.entries > 0)
        check_round_trip(file, &job);
    end_job(&job);
    close(file);
    return 0;
}
