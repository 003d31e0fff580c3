/* A listening address. Each worker accepts on a socket of its own (SO_REUSEPORT), so they share no queue. */
#pragma once

#include "conf/conf.h"
#include "proxy/net/address.h"

enum { LISTENER_BACKLOG = 65535 };

typedef struct {
    /* Set these, and zero the rest. */
    bool secure, proxy_protocol;
    size_t index;                   /* in the configuration's `listen`, for its certificates */
    struct connection_count *count; /* NULL for a listener that `limits.connections` does not govern */

    address_t address; /* as bound, so with its real port */
    int *held;         /* each of its sockets once, kept to be handed to a successor */
    size_t held_count;
    int *sockets; /* copies, of which worker w of n takes number w, w + n and so on */
    size_t socket_count;
} listener_t;

/* Takes over a socket that listens already. */
void listener_adopt(listener_t *listener, int fd);
/* Binds sockets to `listener->address` until it holds that many. They do not listen yet. Unless `may_share`, it fails
 * if the port is in use. Returns 0 or an errno, as do the next two. */
int listener_reserve(listener_t *listener, size_t count, bool may_share);
/* Listens, and makes at least one copy for each worker. */
int listener_open(listener_t *listener, size_t worker_count);
/* Both, for a port of its own. */
int listener_bind(listener_t *listener, const conf_address_t *address, size_t worker_count);

/* Leaves the port to the workers' copies, so that it is free once they have closed those. */
void listener_let_go(listener_t *listener);
/* Closes the sockets that no worker has taken. */
void listener_free(listener_t *listener);
