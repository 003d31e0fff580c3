/* The header says where the journal ends, so that a cut file cannot pass for one with fewer purges. It is written only
 * after the blocks are on the disk, and may lag behind them: a sound block past that end counts, and a torn one was
 * never acknowledged. */
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/base/units.h"
#include "store/snapshot/blocks.h"

int snapshot_append(snapshot_t *snapshot, slice_t items, const purge_checkpoint_t *checkpoint)
{
    if (items.size > 0) {
        int failure = block_append(snapshot, LANE_JOURNAL, snapshot->journal_end, items);
        if (failure)
            return failure;
        if (fdatasync(snapshot->file) != 0)
            return errno;
    }
    snapshot->checkpoint = *checkpoint;
    return snapshot_write_header(snapshot);
}

/* The caller frees `*bytes`. */
static snapshot_status_t read_items(const snapshot_t *snapshot, block_t *block, uint64_t file_size, char **bytes)
{
    snapshot_status_t status = block_read_head(snapshot, block);
    if (status != SNAPSHOT_OK)
        return status;
    if (block_end(block) > file_size)
        return file_size < snapshot->journal_end ? SNAPSHOT_CUT : SNAPSHOT_DAMAGED;
    *bytes = malloc(block->size);
    return *bytes ? block_read(snapshot, block, *bytes) : SNAPSHOT_UNREADABLE;
}

static bool hand_over(snapshot_t *snapshot, slice_t items, void (*on_item)(void *context, const purge_item_t *item),
                      void *context)
{
    for (purge_item_t item; items.size > 0; on_item(context, &item)) {
        if (!purge_item_take(&items, &item))
            return false;
        snapshot->checkpoint.serial = MAX(snapshot->checkpoint.serial, item.serial);
    }
    return true;
}

snapshot_status_t snapshot_replay(snapshot_t *snapshot, void (*on_item)(void *context, const purge_item_t *item),
                                  void *context)
{
    struct stat facts;
    if (fstat(snapshot->file, &facts) != 0)
        return SNAPSHOT_UNREADABLE;
    uint64_t offset = snapshot->journal_start;
    for (;;) {
        block_t block = {.offset = offset, .ordinal = offset};
        char *bytes = NULL;
        snapshot_status_t status = read_items(snapshot, &block, (uint64_t)facts.st_size, &bytes);
        bool is_sound = status != SNAPSHOT_OK || hand_over(snapshot, (slice_t){bytes, block.size}, on_item, context);
        free(bytes);
        if (!is_sound)
            return SNAPSHOT_DAMAGED;
        if (status == SNAPSHOT_UNREADABLE || (status != SNAPSHOT_OK && offset < snapshot->journal_end))
            return status;
        if (status != SNAPSHOT_OK)
            break;
        offset = block_end(&block);
    }
    snapshot->journal_end = offset;
    return SNAPSHOT_OK;
}
