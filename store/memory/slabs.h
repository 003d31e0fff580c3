/* Small blocks in sizes eight bytes apart. jemalloc has four sizes to each doubling, which for the smallest responses
 * wastes as much as the index and the policy take together. Thread-safe, with a mutex of its own. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "store/base/units.h"

/* It serves sizes above the first, up to the second, in multiples of the third. */
enum { SLABS_ABOVE = 128, SLABS_UP_TO = 512, SLABS_STEP = 8 };

typedef struct {
    /* The slabs with a free block. The first is the one being filled. */
    list_t open;
    size_t slab_count, block_count;
} slab_class_t;

typedef struct {
    pthread_mutex_t lock;
    slab_class_t classes[(SLABS_UP_TO - SLABS_ABOVE) / SLABS_STEP];
    /* Every mapping, and the slabs in them that hold nothing and take no memory. */
    char **regions, **spares;
    size_t region_count, spare_count;
    /* The bytes of the slabs in use. */
    _Atomic uint64_t active;
} slabs_t;

static inline bool slabs_serve(size_t size)
{
    return size > SLABS_ABOVE && size <= SLABS_UP_TO;
}

void slabs_init(slabs_t *slabs);
void slabs_destroy(slabs_t *slabs);

/* NULL if the system is out of memory. */
void *slabs_allocate(slabs_t *slabs, size_t size);
/* A slab's pages go back to the system with its last block. */
void slabs_free(slabs_t *slabs, void *block);
/* Whether the block's slab is no fuller than the average for its size, rounded up, and is not the one being filled. */
bool slabs_is_sparse(slabs_t *slabs, const void *block);
