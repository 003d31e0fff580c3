/* How much of a response a call may take from its origin. HTTP/1 reads no more than that from the socket, and HTTP/2
 * grants no more window. */
#pragma once

#include "proxy/origin/origin.h"

/* What an origin may send before it has been given any room. */
enum { ORIGIN_LEAST_ROOM = 4096 };

/* Says how many more bytes the caller can take, which holds until it says so again. 0 pauses the call. A new call has
 * SIZE_MAX. Never calls back. */
void origin_call_set_room(origin_call_t *call, size_t room);

/* For the connections: the room, or `most` if that is less. It is not 0, even if the call is paused. */
size_t call_room(const origin_call_t *call, size_t most);
