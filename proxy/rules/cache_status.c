#include "proxy/rules/cache_status.h"

#include <assert.h>

#include "proxy/base/text.h"

static_assert(sizeof "crema; fwd=vary-miss; fwd-status=4294967295; ttl=-9223372036; stored; collapsed; detail=" +
                      MISS_REASON_MAX_SIZE <=
                  CACHE_STATUS_MAX_SIZE,
              "the longest member fits");

static char *put_ttl(char *out, nanos_t ttl)
{
    int64_t seconds = ttl / SECOND + (ttl % SECOND > 0);
    out = slice_put(out, seconds < 0 ? SLICE("; ttl=-") : SLICE("; ttl="));
    return text_put_number(out, (uint64_t)(seconds < 0 ? -seconds : seconds));
}

char *cache_status_put(char *out, const cache_status_t *status)
{
    static const slice_t openings[] = {
        [FORWARD_NONE] = SLICE_INIT("crema; hit"),
        [FORWARD_URI_MISS] = SLICE_INIT("crema; fwd=uri-miss"),
        [FORWARD_VARY_MISS] = SLICE_INIT("crema; fwd=vary-miss"),
        [FORWARD_STALE] = SLICE_INIT("crema; fwd=stale"),
        [FORWARD_BYPASS] = SLICE_INIT("crema; fwd=bypass"),
        [FORWARD_METHOD] = SLICE_INIT("crema; fwd=method"),
        [FORWARD_REQUEST] = SLICE_INIT("crema; fwd=request"),
        [FORWARD_PARTIAL] = SLICE_INIT("crema; fwd=partial"),
    };
    out = slice_put(out, openings[status->forward]);
    if (status->forward_status)
        out = text_put_number(slice_put(out, SLICE("; fwd-status=")), status->forward_status);
    if (status->has_ttl || status->forward == FORWARD_NONE)
        out = put_ttl(out, status->ttl);
    if (status->stored)
        out = slice_put(out, SLICE("; stored"));
    if (status->collapsed)
        out = slice_put(out, SLICE("; collapsed"));
    if (status->detail != MISS_NONE)
        out = slice_put(slice_put(out, SLICE("; detail=")), miss_reason_token(status->detail));
    return out;
}
