/* How long a call waits for its server. A route's timeouts replace the origin's. But the server's health is judged by
 * the origin's alone, or one impatient route could have it marked down for all the others. */
#pragma once

#include "proxy/origin/call.h"

conf_origin_timeouts_t call_timeouts(const origin_call_t *call);
/* How long a connection that is made for it may take. That is never less than the origin's `connect`: an impatient
 * call leaves for the next server, and the attempt goes on. */
nanos_t call_dial_timeout(const origin_call_t *call);

/* These three are about the timeout that fits the call's present state. */
nanos_t call_timeout(const origin_call_t *call);
/* Whether its route has made it shorter than the origin's. */
bool call_is_impatient(const origin_call_t *call);
const char *call_describe_timeout(const origin_call_t *call);
