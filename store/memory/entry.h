/* One stored response. Its contents never change, and any thread may read them: until `store_leave` if it was found in
 * that section, and until `entry_release` if it was retained. */
#pragma once

#include "store/base/nanos.h"
#include "store/memory/body.h"

typedef struct entry entry_t;

/* A place in the order in which requests went to origins. It wraps round, and 0 is none. */
typedef uint32_t store_serial_t;

/* Keeps an entry beyond the section that found it. Also works on one that is retained already. */
entry_t *entry_retain(entry_t *entry);
/* Works on any thread, in a section or not, and takes NULL. Every entry is released before its store is destroyed. */
void entry_release(store_t *store, entry_t **entry);

slice_t entry_key(const entry_t *entry);
slice_t entry_variant(const entry_t *entry);
slice_t entry_head(const entry_t *entry);
/* A run of strings for `varint_take_slice`. */
slice_t entry_tags(const entry_t *entry);
uint64_t entry_body_size(const entry_t *entry);
/* A reader at the start of the body, valid as long as the entry is. */
body_reader_t entry_read(const entry_t *entry);

/* That of the request which brought it. */
store_serial_t entry_serial(const entry_t *entry);
/* When its age was zero, which may be before the clock's zero. */
nanos_t entry_born(const entry_t *entry);
/* The end of its use, rounded up to a millisecond. The store drops it about a second later, and finds it until then. */
nanos_t entry_deadline(const entry_t *entry);
/* As of the latest `store_find` of its key. */
bool entry_is_soft_purged(const entry_t *entry);
/* The bytes that it and its body take, with the allocator's rounding. */
uint64_t entry_weight(const entry_t *entry);
