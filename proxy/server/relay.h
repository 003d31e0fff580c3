/* Passes purges between the processes that serve side by side after a hand-over, on a thread of its own.
 *
 * A process has a link to each predecessor that still drains, and once it has retired, one to its successor. A purge
 * goes out on every link but the one that it came in on, and is confirmed when it is settled at the far end. The links
 * form a tree, so no confirmation waits for itself.
 *
 * When the link to its successor breaks, a process may miss purges, so it drops its cache. It then posts a new link in
 * the mailbox: a socket that all of them can write to, and that only the one that accepts connections reads. If nobody
 * reads it, the process is stranded and acknowledges no more purges. */
#pragma once

#include "conf/conf.h"
#include "proxy/purge/purger.h"

typedef struct relay relay_t;
typedef struct relay_link relay_link_t;

typedef struct {
    int read, write;
} mailbox_t;

/* Takes over the mailbox, or makes one if it is NULL. Returns NULL with errno set. */
relay_t *relay_start(purger_t *purger, store_t *store, const conf_cache_t *cache, const mailbox_t *mailbox);
/* Once no purge can come from this process: passes on what is left, lets the predecessors go, and frees. Takes NULL. */
void relay_stop(relay_t *relay);
/* Until it has retired. */
mailbox_t relay_mailbox(const relay_t *relay);

/* Each begins to queue purges for a process that is not connected yet. Follow it with one of the last two. */
relay_link_t *relay_add_predecessor(relay_t *relay);
relay_link_t *relay_add_successor(relay_t *relay);
purge_peer_t *relay_peer(relay_link_t *link);
/* Takes over `fd`. */
void relay_connect(relay_link_t *link, int fd);
void relay_abandon(relay_link_t *link);
