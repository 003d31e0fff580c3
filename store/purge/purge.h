/* A purge, as every part of the store knows it. proxy/purge/purger.h has a purge's whole way, as a diagram. */
#pragma once

#include <stdint.h>

#include "store/base/slice.h"

/* Covers what matches any of its parts. A key covers all its variants, and a prefix is a prefix of the key. */
typedef struct {
    const slice_t *keys, *prefixes, *tags;
    size_t key_count, prefix_count, tag_count;
    bool all;
    /* Leaves the entries in place, marked for `entry_is_soft_purged`. */
    bool soft;
} purge_t;

/* A place in the order of purges. Tickets only rise, and are equal if no purge came between them. */
typedef uint64_t store_ticket_t;
