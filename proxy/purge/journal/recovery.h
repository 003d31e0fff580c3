/* Decides, before anything is served, whether the snapshot that is there can be trusted. One that cannot gets one log
 * line and is removed, or set aside if it is not this release's to judge. */
#pragma once

#include "proxy/purge/journal/journal.h"

/* Reads the header into `journal->snapshot`, whose file is -1 if there is none to go on with. */
void recovery_open(journal_t *journal, snapshot_files_t *files);
/* Carries out the journal's purges in the empty store, so that they meet the entries as those are loaded, and has the
 * purger go on from where it stood. It too may give the snapshot up. */
void recovery_replay(journal_t *journal, store_thread_t *store);

/* Such as "is cut short". */
const char *recovery_fault(snapshot_status_t status);
