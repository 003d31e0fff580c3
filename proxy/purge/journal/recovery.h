/* Decides, before anything is served, whether the snapshot that is there can be trusted. One that cannot gets one log
 * line and is removed, or renamed if it is unreadable, from a newer release or no snapshot at all. */
#pragma once

#include "proxy/purge/journal/journal.h"

/* Reads the header into `journal->snapshot`, whose file is -1 if there is none to go on with. */
void recovery_open(journal_t *journal, snapshot_files_t *files);
/* Applies the journal's purges to the empty store, so that they filter the entries that are loaded later, and resumes
 * the purger from its checkpoint. It too may discard the snapshot. */
void recovery_replay(journal_t *journal, store_thread_t *store);
/* In place of both, to append where another process has stopped. The store has had the journal's purges already. */
void recovery_continue(journal_t *journal, snapshot_files_t *files);

/* Such as "is cut short". */
const char *recovery_fault(snapshot_status_t status);
