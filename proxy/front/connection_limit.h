/* Gives each new connection one of the places that `limits.connections` allows, or turns it away.
 *
 *   accepted --> its address has too many ------------------------------------------------> closed
 *      |
 *      v
 *   a place is free ----------------------------------------------------------------------> opened
 *      | none is                                                                              ^
 *      v                                                                                      |
 *   goes to the worker whose connection has been idle longest --> that connection is closed --'
 *      | no worker has one
 *      '----------------------------------------------------------------------------------> closed
 *
 * A connection is idle while it has no request under way: before its first head is whole, between requests, and while
 * it lingers. Each worker lists its idle connections in the order in which they became so, and shows the others only
 * the time of the first. A newcomer is still a bare descriptor, so it is what moves between threads. It stays with the
 * worker that made room for it, and nothing is read from it until it has a place. */
#pragma once

#include "proxy/front/address_tally.h"
#include "proxy/front/front.h"
#include "proxy/front/listener.h"

/* The client connections of all workers together. Zero it, and set `limit`. */
typedef struct connection_count {
    atomic_size_t open, limit;
    atomic_size_t moving;                      /* newcomers on their way to another worker */
    front_t *_Atomic fronts[CONF_MAX_THREADS]; /* by the worker's index; NULL until it accepts */
} connection_count_t;

typedef struct {
    const listener_t *listener;
    int fd;
    address_t peer;
    bool has_last_descriptor; /* so another must be closed, even if a place is free */
    address_tally_t *tally;
} newcomer_t;

/* Lets other workers send newcomers here, until `connection_limit_close`. */
void connection_limit_open(front_t *front, const listener_t *listener);
void connection_limit_close(front_t *front);
/* Whether some are still on their way here. */
bool connection_limit_expects_newcomers(const front_t *front);
/* How many are on their way anywhere. Each holds a descriptor beyond the limit. */
size_t connection_limit_moving(const listener_t *listener);

/* Takes over the descriptor. */
void connection_limit_admit(front_t *front, newcomer_t newcomer);
/* Counts a connection against `limits.client_connections`, unless the address is a trusted proxy's. Returns false, and
 * counts the rejection, if it has too many. */
bool connection_limit_count_address(front_t *front, const address_t *address, address_tally_t **tally);
