#include "proxy/admin/sections.h"
#include "proxy/base/memory.h"

static double seconds(nanos_t duration)
{
    return (double)duration / SECOND;
}

void section_snapshot(report_t *report, const admin_request_t *request)
{
    if (!request->admin->snapshotter)
        return;
    snapshotter_description_t snapshot = snapshotter_describe(request->admin->snapshotter);
    const transfer_report_t *loaded = &snapshot.loaded, *saved = &snapshot.saved;
    report_json(report, "snapshot.state", json_string(snapshotter_state_name(snapshot.state)));
    const report_figure_t figures[] = {
        {{NULL, "snapshot_loading", "1 until the snapshot has been loaded."},
         snapshot.state == SNAPSHOTTER_WAITING || snapshot.state == SNAPSHOTTER_LOADING},
        {{"snapshot.loaded.entries", "snapshot_loaded_entries", "Entries that were loaded at the start."},
         (double)loaded->entries},
        {{"snapshot.loaded.bytes", "snapshot_loaded_bytes", "What they took in the file."}, (double)loaded->bytes},
        {{"snapshot.loaded.seconds", "snapshot_load_seconds", "How long the load took."}, seconds(loaded->duration)},
        {{"snapshot.saved.entries", "snapshot_saved_entries", "Entries in the last save."}, (double)saved->entries},
        {{"snapshot.saved.bytes", "snapshot_saved_bytes", "The size of the last save."}, (double)saved->bytes},
        {{"snapshot.saved.seconds", "snapshot_save_seconds", "How long the last save took."}, seconds(saved->duration)},
        {{"snapshot.saves", "snapshot_saves_total", "Saves that succeeded."}, (double)snapshot.saves},
        {{"snapshot.failed_saves", "snapshot_failed_saves_total", "Saves that failed."}, (double)snapshot.failed_saves},
        {{"snapshot.journal", "snapshot_journal_length", "About how many names have been purged since the last save."},
         (double)snapshot.journal_length},
    };
    report_figures(report, figures, COUNT_OF(figures));
}

void section_cluster(report_t *report, const admin_request_t *request)
{
    if (!request->admin->cluster)
        return;
    cluster_description_t cluster = cluster_describe(request->admin->cluster);
    report_json(report, "cluster.connected", json_boolean(cluster.is_connected));
    report_json(report, "cluster.position", json_string(cluster.position));
    report_json(report, "cluster.error", *cluster.error ? json_string(cluster.error) : json_null());
    const report_figure_t figures[] = {
        {{NULL, "cluster_connected", "1 while the Redis primary answers."}, cluster.is_connected},
        {{"cluster.lag", "cluster_lag_seconds", "For how long this node has been cut off or catching up."},
         seconds(cluster.lag)},
        {{"cluster.unsent", "cluster_unsent_purges", "Purges that wait to be sent."}, (double)cluster.unsent},
        {{"cluster.sent", "cluster_sent_purges_total", "Purges that Redis has taken from this node."},
         (double)cluster.sent},
        {{"cluster.received", "cluster_received_purges_total", "Other nodes' purges that have been carried out."},
         (double)cluster.received},
        {{"cluster.drops", "cluster_drops_total", "Times the cache was dropped, as a purge may have been missed."},
         (double)cluster.drops},
        {{"cluster.disconnects", "cluster_disconnects_total", "Times this node lost the Redis primary."},
         (double)cluster.disconnects},
        {{"cluster.trims", "cluster_trims_total", "Times this node halved the stream, as Redis was out of memory."},
         (double)cluster.trims},
        {{"cluster.oversized", "cluster_oversized_purges_total",
          "Purges too large for Redis, which were sent as purges of everything."},
         (double)cluster.oversized},
    };
    report_figures(report, figures, COUNT_OF(figures));
}
