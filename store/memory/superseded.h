/* The keys and variants for which the origin has sent a newer response since the start. A snapshot that is still
 * loading must not bring back their older one, even if the newer has been evicted. A Bloom filter: it may keep out an
 * entry that could have come back, and never forgets. Lock-free. A zeroed filter holds nothing, and ignores what it is
 * given. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    _Atomic uint8_t *bytes;
    size_t size;
} superseded_t;

/* Sized for a store of `memory` bytes. Fails if the system is out of memory. */
bool superseded_init(superseded_t *filter, uint64_t memory);
void superseded_destroy(superseded_t *filter);

void superseded_add(superseded_t *filter, uint64_t hash);
bool superseded_has(const superseded_t *filter, uint64_t hash);
