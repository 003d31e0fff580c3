#include "proxy/origin/room.h"

#include "proxy/base/memory.h"
#include "proxy/origin/pool.h"

void origin_call_set_room(origin_call_t *call, size_t room)
{
    bool has_grown = call->room && room > call->room;
    call->room = MAX(room, 1);
    if (call->is_paused != (room == 0))
        origin_call_pause(call, room == 0);
    else if (has_grown && call->connection && call->connection->http2 && call->stream.id)
        call->connection->transport->apply_pause(call->connection, call);
}

size_t call_room(const origin_call_t *call, size_t most)
{
    return call->room ? MIN(call->room, most) : most;
}
