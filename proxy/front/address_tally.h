/* How many connections each address, or IPv6 /64, has open in the process, for `limits.client_connections`.
 *
 * The table has a fixed number of chains, picked by a keyed hash. A tally lasts exactly as long as its address has a
 * connection, so `limits.connections` bounds their number, and none is ever shared or forgotten. Any thread may call.
 */
#pragma once

#include "proxy/net/address.h"

typedef struct address_tally address_tally_t;

/* Counts one more connection, or returns NULL if the address has `limit` already. A limit of 0 is none. */
address_tally_t *address_tally_take(const address_t *address, unsigned limit);
/* Takes NULL. */
void address_tally_release(address_tally_t *tally);
