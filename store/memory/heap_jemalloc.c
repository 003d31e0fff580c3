#include "store/memory/heap.h"

#include <jemalloc/jemalloc.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "store/memory/slabs.h"

/* For the rest of the process: empty pages wait one second for reuse rather than ten. */
const char *malloc_conf = "dirty_decay_ms:1000";

enum { CONTROL_NAME_SIZE = 64, QUERY_DEPTH = 3, LARGE_BLOCK_PAGES = 4 };

struct heap {
    unsigned arena;
    int flags;
    size_t page_size;
    /* jemalloc's own counter, which its statistics would give only after locking every arena. */
    const _Atomic size_t *active_pages;
    size_t query[QUERY_DEPTH];
    slabs_t slabs;
    /* In the arena and the slabs together. */
    _Atomic uint64_t allocated;
    /* At least the bytes of the pages that have become empty since they were last given back. */
    _Atomic uint64_t loosened;
};

/* What experimental.utilization.query answers: the slab being filled, the block's slab, and all slabs of its size. */
typedef struct {
    const char *filling;
    size_t free_slots, slots, size;
    size_t class_free_slots, class_slots;
} utilization_t;

static bool read_control(const char *name, void *value, size_t size)
{
    return mallctl(name, value, &size, NULL, 0) == 0;
}

static bool control_arena(unsigned arena, const char *action, void *value, size_t size)
{
    char name[CONTROL_NAME_SIZE];
    snprintf(name, sizeof name, "arena.%u.%s", arena, action);
    return mallctl(name, NULL, NULL, value, size) == 0;
}

static bool configure(heap_t *heap)
{
    char name[CONTROL_NAME_SIZE];
    snprintf(name, sizeof name, "experimental.arenas.%u.pactivep", heap->arena);
    size_t depth = QUERY_DEPTH;
    ssize_t never = -1;
    heap->flags = MALLOCX_ARENA(heap->arena) | MALLOCX_TCACHE_NONE;
    /* A new arena has no counters to ask for until the statistics have been refreshed. */
    uint64_t epoch = 1;
    return mallctl("epoch", NULL, NULL, &epoch, sizeof epoch) == 0 &&
           read_control(name, &heap->active_pages, sizeof heap->active_pages) &&
           read_control("arenas.page", &heap->page_size, sizeof heap->page_size) &&
           mallctlnametomib("experimental.utilization.query", heap->query, &depth) == 0 &&
           control_arena(heap->arena, "dirty_decay_ms", &never, sizeof never);
}

heap_t *heap_create(void)
{
    heap_t *heap = calloc(1, sizeof *heap);
    if (!heap || !read_control("arenas.create", &heap->arena, sizeof heap->arena)) {
        free(heap);
        return NULL;
    }
    slabs_init(&heap->slabs);
    if (configure(heap))
        return heap;
    heap_destroy(heap);
    return NULL;
}

void heap_destroy(heap_t *heap)
{
    if (!heap)
        return;
    control_arena(heap->arena, "destroy", NULL, 0);
    slabs_destroy(&heap->slabs);
    free(heap);
}

size_t heap_round(size_t size)
{
    return slabs_serve(size) ? roundup(size, (size_t)SLABS_STEP) : nallocx(size, 0);
}

/* jemalloc adds a page to each large block, and version 5.3.0 does not accept the option that would stop it. */
size_t heap_cost(size_t size)
{
    size_t page = (size_t)getpagesize();
    return size < LARGE_BLOCK_PAGES * page ? size : size + page;
}

void *heap_allocate(heap_t *heap, size_t size)
{
    void *block = slabs_serve(size) ? slabs_allocate(&heap->slabs, size) : mallocx(size, heap->flags);
    if (block)
        heap->allocated += heap_cost(size);
    return block;
}

static uint64_t active_bytes(const heap_t *heap)
{
    return *heap->active_pages * heap->page_size;
}

void heap_free(heap_t *heap, void *block, size_t size)
{
    heap->allocated -= heap_cost(size);
    if (slabs_serve(size)) {
        slabs_free(&heap->slabs, block);
        return;
    }
    uint64_t before = active_bytes(heap);
    sdallocx(block, size, heap->flags);
    uint64_t emptied = minus_or_zero(before, active_bytes(heap));
    /* Another thread's allocation can hide the pages that this emptied. */
    heap->loosened += MAX(emptied, size);
}

uint64_t heap_fragmentation(const heap_t *heap)
{
    return minus_or_zero(active_bytes(heap) + heap->slabs.active, heap->allocated);
}

bool heap_is_sparse(heap_t *heap, const void *block, size_t size)
{
    if (slabs_serve(size))
        return slabs_is_sparse(&heap->slabs, block);
    utilization_t use;
    size_t use_size = sizeof use;
    if (mallctlbymib(heap->query, QUERY_DEPTH, &use, &use_size, &block, sizeof block) != 0 || use.free_slots == 0)
        return false;
    bool is_filling = (uintptr_t)block - (uintptr_t)use.filling < use.size;
    return !is_filling && (use.free_slots + 1) * use.class_slots > use.class_free_slots * use.slots;
}

void heap_return_pages(heap_t *heap, uint64_t tolerated)
{
    if (heap->loosened > tolerated && atomic_exchange(&heap->loosened, 0) > tolerated)
        control_arena(heap->arena, "purge", NULL, 0);
}

void heap_age_process(void)
{
    control_arena(MALLCTL_ARENAS_ALL, "decay", NULL, 0);
}
