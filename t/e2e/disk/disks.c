#include "t/e2e/disk/disks.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SECTOR = 512 };

/* A disk that hangs would keep crema from stopping. */
static void mend(void *context)
{
    shared_disk_t *shared = context;
    for (disk_call_t call = 0; call < CALL_COUNT; call++)
        shared->calls[call].hangs = false;
    munmap(shared, sizeof *shared);
}

shared_disk_t *share_disk(rig_t *rig)
{
    const char *path =
        rig_write(rig, SHARED_DISK_FILE, (slice_t){scratch(sizeof(shared_disk_t)), sizeof(shared_disk_t)});
    int file = open(path, O_RDWR | O_CLOEXEC);
    shared_disk_t *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    assert_true(shared != MAP_FAILED);
    close(file);
    at_end(TEARDOWN_CLIENTS, mend, shared);
    return shared;
}

typedef struct {
    undo_t undo;
    const char *bytes;
} write_t;

/* The writes to that file that no sync covers, the oldest first. One that was cut short had not been made yet. */
static size_t list_unsynced(slice_t log, uint64_t inode, write_t *writes)
{
    size_t first = 0, count = 0;
    for (size_t at = 0; at + sizeof(undo_t) <= log.size;) {
        write_t write = {.bytes = log.data + at + sizeof(undo_t)};
        memcpy(&write.undo, log.data + at, sizeof write.undo);
        at += sizeof write.undo + write.undo.size;
        if (write.undo.inode != inode || at > log.size)
            continue;
        if (write.undo.size > 0)
            writes[count++] = write;
        while (write.undo.size == 0 && first < count && writes[first].bytes <= log.data + write.undo.offset)
            first++;
    }
    memmove(writes, writes + first, (count - first) * sizeof *writes);
    return count - first;
}

static void undo_writes(const char *path, slice_t log, unsigned salt)
{
    struct stat facts = {0};
    int file = open(path, O_WRONLY | O_CLOEXEC);
    assert_true(file >= 0 && fstat(file, &facts) == 0);
    write_t *writes = malloc((log.size / sizeof(undo_t) + 1) * sizeof *writes);
    size_t count = list_unsynced(log, facts.st_ino, writes);
    for (size_t i = count; i-- > 0;) {
        const undo_t *undo = &writes[i].undo;
        for (uint64_t at = 0, size; at < undo->size; at += size) {
            unsigned seed = salt + (unsigned)((undo->offset + at) / SECTOR);
            size_t landed = salt % 3 ? (size_t)rand_r(&seed) % (count + 1) : 0;
            size = MIN(undo->size - at, SECTOR - (undo->offset + at) % SECTOR);
            if (i >= landed)
                assert_int_equal(pwrite(file, writes[i].bytes + at, size, (off_t)(undo->offset + at)), size);
        }
    }
    free(writes);
    close(file);
}

void cut_power(rig_t *rig, unsigned *seed)
{
    slice_t log = rig_read(rig, SHARED_DISK_UNDO_FILE);
    undo_writes(rig_path(rig, "disk/crema.index"), log, (unsigned)rand_r(seed));
    undo_writes(rig_path(rig, "disk/crema.data"), log, (unsigned)rand_r(seed));
    unlink(rig_path(rig, SHARED_DISK_UNDO_FILE));
}

void await_on_disk(crema_t *crema, long entries)
{
    eventually(crema_stat(crema, "disk.entries") == entries);
}

const char *disk_state(crema_t *crema)
{
    return string_at(stats_of(crema), "disk.state");
}

void restart_on_disk(crema_t *crema)
{
    crema_restart(crema);
    eventually(strcmp(disk_state(crema), "loading") != 0);
}

void crash_to_disk(crema_t *crema)
{
    crema_kill(crema);
    restart_on_disk(crema);
}
