#include "proxy/origin/timeouts.h"

#include "proxy/base/memory.h"
#include "proxy/origin/pool.h"

static nanos_t own_or(nanos_t own, nanos_t otherwise)
{
    return own == CONF_UNSET ? otherwise : own;
}

conf_origin_timeouts_t origin_timeouts(const conf_origin_t *origin, const conf_route_timeouts_t *own)
{
    conf_origin_timeouts_t timeouts = origin->timeouts;
    if (own) {
        timeouts.connect = own_or(own->connect, timeouts.connect);
        timeouts.first_byte = own_or(own->first_byte, timeouts.first_byte);
        timeouts.between_bytes = own_or(own->between_bytes, timeouts.between_bytes);
    }
    return timeouts;
}

conf_origin_timeouts_t call_timeouts(const origin_call_t *call)
{
    return origin_timeouts(call->request.origin, call->request.timeouts);
}

nanos_t call_dial_timeout(const origin_call_t *call)
{
    return MAX(call->server->origin->timeouts.connect, call_timeouts(call).connect);
}

/* Time spent waiting for the client, whether to send or to read, is not the origin's delay. */
static nanos_t timeout_under(const origin_call_t *call, conf_origin_timeouts_t timeouts)
{
    if (call->is_paused)
        return NEVER;
    if (call->heard == HEARD_SWITCH)
        return MAX(timeouts.between_bytes, call->client->origins->conf->timeouts.idle);
    if (call->upload_state == UPLOAD_HELD_BY_CLIENT)
        return NEVER;
    return call->upload_state == UPLOAD_DONE && call->heard <= HEARD_INTERIM ? timeouts.first_byte
                                                                             : timeouts.between_bytes;
}

nanos_t call_timeout(const origin_call_t *call)
{
    return timeout_under(call, call_timeouts(call));
}

bool call_is_impatient(const origin_call_t *call)
{
    return call_timeout(call) < timeout_under(call, call->request.origin->timeouts);
}

const char *call_describe_timeout(const origin_call_t *call)
{
    if (call->upload_state == UPLOAD_HELD_BY_ORIGIN)
        return "stopped reading the request (timeouts.between_bytes)";
    return call->heard <= HEARD_INTERIM ? "no response in time (timeouts.first_byte)"
                                        : "the response stalled (timeouts.between_bytes)";
}
