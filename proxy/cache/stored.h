/* What an entry's opaque head holds: the response's head and the terms on which it may be used, packed small.
 *
 * Snapshots hold these bytes. They are, as varints: the rules' id, the status, the freshness flags, the lifetime and
 * the two stale windows in milliseconds, the initial age likewise if a flag says so, the reason as a counted string,
 * and the number of fields. Each field is then its id, its name as a counted string if the id is 0, and its value as a
 * counted string. The head of a sliced object, and of each slice, goes on with the three numbers of its slicing. A
 * release that knows no slices finds those bytes malformed, and so never serves such an entry as a whole response. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/head.h"
#include "proxy/rules/freshness.h"
#include "proxy/rules/slicing.h"
#include "store/memory/entry.h"

typedef struct {
    uint32_t rules_id; /* an entry stored under other rules for keys, cookies or request headers is not used */
    freshness_t freshness;
    response_head_t head;
    slicing_t slicing;
} stored_t;

static inline bool stored_is_sliced(const stored_t *stored)
{
    return stored->slicing.slice_size != 0;
}

/* Whether the entry, whose head is `stored`, may be served to this request when the origin has failed. */
bool stored_allows_stale_if_error(const stored_t *stored, const entry_t *entry, nanos_t now,
                                  const request_head_t *request, bool authorised);

/* Leaves out Age, which each use works out anew. */
slice_t stored_pack(const stored_t *stored, arena_t *arena);
/* The result borrows from `packed`, and has room for the fields that a hit adds. Fails if the bytes are malformed. */
bool stored_unpack(slice_t packed, stored_t *stored, arena_t *arena);

/* How many fields crema adds to a response: Age, Content-Range, Via and Cache-Status. */
enum { RESPONSE_ADDED_FIELDS = 4 };
