#include "proxy/purge/journal/files.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "proxy/base/clock.h"

enum { PRIVATE = S_IRUSR | S_IWUSR };

static bool take_lock(snapshot_files_t *files, conf_error_t *error)
{
    files->lock = open(files->lock_path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, PRIVATE);
    /* If the disk is too full to create the lock file, no other crema holds it, and this one can still serve. */
    if (files->lock < 0 && (errno == ENOSPC || errno == EDQUOT))
        return true;
    if (files->lock >= 0 && flock(files->lock, LOCK_EX | LOCK_NB) == 0)
        return true;
    if (errno == EWOULDBLOCK)
        conf_error_at(error, NULL, (conf_mark_t){0},
                      "the snapshot %s is locked: it is in use by another crema; give each its own `cache.snapshot`",
                      files->path);
    else
        conf_error_at(error, NULL, (conf_mark_t){0},
                      "cannot lock %s: %s; let crema write in that folder, or change `cache.snapshot`",
                      files->lock_path, strerror(errno));
    return false;
}

bool files_open(snapshot_files_t *files, const char *path, conf_error_t *error)
{
    *files = (snapshot_files_t){.lock = -1};
    files->path = arena_printf(&files->arena, "%s", path).data;
    files->draft_path = arena_printf(&files->arena, "%s.tmp", path).data;
    files->lock_path = arena_printf(&files->arena, "%s.lock", path).data;
    files->folder = arena_printf(&files->arena, "%.*s", (int)(strrchr(path, '/') - path) + 1, path).data;
    struct stat facts;
    if (lstat(path, &facts) == 0 && !S_ISREG(facts.st_mode) && !S_ISLNK(facts.st_mode)) {
        conf_error_at(error, NULL, (conf_mark_t){0}, "%s is not an ordinary file; change `cache.snapshot`", path);
        return false;
    }
    if (!take_lock(files, error))
        return false;
    files_remove_draft(files);
    return true;
}

void files_close(snapshot_files_t *files)
{
    if (files->lock >= 0)
        close(files->lock);
    arena_free(&files->arena);
}

uint64_t files_last_serial(const snapshot_files_t *files)
{
    uint64_t serial;
    return pread(files->lock, &serial, sizeof serial, 0) == sizeof serial ? le64toh(serial) : 0;
}

/* The serial only guards against an old snapshot being put back, so it is not synced and a failure is ignored. */
void files_record_serial(const snapshot_files_t *files, uint64_t serial)
{
    serial = htole64(serial);
    ssize_t written = pwrite(files->lock, &serial, sizeof serial, 0);
    (void)written;
}

/* Some file systems cannot sync a folder, and keep its changes in order without. */
static void sync_folder(const snapshot_files_t *files)
{
    int folder = open(files->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return;
    fsync(folder);
    close(folder);
}

int files_create_draft(const snapshot_files_t *files)
{
    files_remove_draft(files);
    return open(files->draft_path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, PRIVATE);
}

int files_publish_draft(const snapshot_files_t *files)
{
    if (rename(files->draft_path, files->path) != 0)
        return errno;
    sync_folder(files);
    return 0;
}

void files_remove_draft(const snapshot_files_t *files)
{
    unlink(files->draft_path);
}

bool files_destroy_snapshot(const snapshot_files_t *files, int file)
{
    if (unlink(files->path) == 0 || errno == ENOENT) {
        sync_folder(files);
        return true;
    }
    return file >= 0 && ftruncate(file, 0) == 0 && fsync(file) == 0;
}

const char *files_set_aside(snapshot_files_t *files, const char *ending)
{
    const char *name = arena_printf(&files->arena, "%s.%s", files->path, ending).data;
    for (unsigned number = 2; access(name, F_OK) == 0; number++)
        name = arena_printf(&files->arena, "%s.%s.%u", files->path, ending, number).data;
    return rename(files->path, name) == 0 ? name : NULL;
}

static uint64_t boot(void)
{
    char id[64];
    int file = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return 0;
    ssize_t size = read(file, id, sizeof id);
    close(file);
    return size > 0 ? XXH3_64bits(id, (size_t)size) : 0;
}

snapshot_time_t files_time(void)
{
    return (snapshot_time_t){.wall = clock_wall(), .monotonic = clock_now(), .boot = boot()};
}
