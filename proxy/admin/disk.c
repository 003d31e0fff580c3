#include "proxy/admin/sections.h"
#include "proxy/base/memory.h"
#include "proxy/cache/disk_tier.h"

static const char *state_of(disk_tier_t *tier, const disk_description_t *disk)
{
    if (!tier || disk->has_failed)
        return "off";
    return disk->is_loading ? "loading" : disk_tier_awaits_fleet(tier) ? "waiting" : "ready";
}

/* A tier that could not be opened counts that as its one error. */
void section_disk(report_t *report, const admin_request_t *request)
{
    const conf_disk_t *conf = &exchange_conf(request->exchange)->cache.disk;
    disk_tier_t *tier = request->admin->cache->cache->disk;
    if (!conf->path)
        return;
    disk_description_t disk = tier ? disk_describe(tier->disk) : (disk_description_t){.errors = 1};
    const char *state = state_of(tier, &disk);
    report_json(report, "disk.state", json_string(state));
    const report_figure_t figures[] = {
        {{NULL, "disk_ready", "1 while the disk tier serves all that it has."}, strcmp(state, "ready") == 0},
        {{"disk.size", "disk_size_bytes", "cache.disk.size."}, (double)conf->size},
        {{"disk.used", "disk_used_bytes", "What the entries on disk take."}, (double)disk.used},
        {{"disk.entries", "disk_entries", "Responses on disk that a restart would find."}, (double)disk.entries},
        {{"disk.max_entries", "disk_max_entries", "How many the disk's index has room for."}, (double)disk.max_entries},
        {{"disk.memory", "disk_memory_bytes", "The part of cache.memory that the disk tier takes."},
         (double)disk.memory},
        {{"disk.hits", "disk_hits_total", "Responses and slices that were served from the disk."},
         tier ? (double)tier->hits : 0},
        {{"disk.bytes_written", "disk_written_bytes_total", "Bytes written to the disk tier's files."},
         (double)disk.bytes_written},
        {{"disk.errors", "disk_errors_total", "Reads and writes that failed, and damage that was found."},
         (double)disk.errors},
        {{"disk.skipped_reads", "disk_skipped_reads_total", "Reads that were given up, for time or transit memory."},
         tier ? (double)tier->skipped_reads : 0},
        {{"disk.skipped_writes", "disk_skipped_writes_total", "Responses that found the queue of writes full."},
         (double)disk.skipped_writes},
        {{"disk.unswept", "disk_unswept_purges", "About how many purged names the disk has yet to be swept for."},
         (double)disk.unswept},
    };
    report_figures(report, figures, COUNT_OF(figures));
}
