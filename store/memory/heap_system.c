#include "store/memory/heap.h"

#include <stdlib.h>

enum { MALLOC_QUANTUM = 16 };

heap_t *heap_create(void)
{
    return malloc(1);
}

void heap_destroy(heap_t *heap)
{
    free(heap);
}

size_t heap_round(size_t size)
{
    return (size + MALLOC_QUANTUM - 1) / MALLOC_QUANTUM * MALLOC_QUANTUM;
}

size_t heap_cost(size_t size)
{
    return size;
}

void *heap_allocate(heap_t *heap, size_t size)
{
    (void)heap;
    return malloc(size);
}

void heap_free(heap_t *heap, void *block, size_t size)
{
    (void)heap, (void)size;
    free(block);
}

uint64_t heap_fragmentation(const heap_t *heap)
{
    (void)heap;
    return 0;
}

bool heap_is_sparse(heap_t *heap, const void *block, size_t size)
{
    (void)heap, (void)block, (void)size;
    return false;
}

void heap_return_pages(heap_t *heap, uint64_t tolerated)
{
    (void)heap, (void)tolerated;
}

void heap_age_process(void)
{
}
