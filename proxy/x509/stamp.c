#include "proxy/x509/stamp.h"

#include <sys/stat.h>

#include <xxhash.h>

stamp_t stamp_add(stamp_t stamp, const conf_file_t *file)
{
    struct stat status;
    if (!file->path)
        return stamp;
    if (stat(file->path, &status) != 0)
        status = (struct stat){0};
    /* The time of the last change moves with every write, chmod and chown, and no program can set it back. */
    const uint64_t facts[] = {status.st_dev, status.st_ino, (uint64_t)status.st_size, (uint64_t)status.st_ctim.tv_sec,
                              (uint64_t)status.st_ctim.tv_nsec};
    return XXH64(facts, sizeof facts, stamp);
}

bool stamps_show_change(stamps_t *stamps, stamp_t now)
{
    bool is_settled = now == stamps->last_seen;
    stamps->last_seen = now;
    return is_settled && now != stamps->in_use;
}

bool stamps_refuse(stamps_t *stamps)
{
    bool is_news = stamps->refused != stamps->last_seen;
    stamps->refused = stamps->last_seen;
    return is_news;
}
