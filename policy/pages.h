/* A byte array kept in small pages, so that growing it never copies it and never rounds it up by more than a page.
 * A zeroed one is empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { PAGES_PAGE_SIZE = 2048 };

typedef struct {
    char **directory;
    size_t count, directory_size;
} pages_t;

/* An item whose size is a power of two, at a multiple of that size, lies within one page. */
static inline void *pages_at(const pages_t *pages, size_t offset)
{
    return pages->directory[offset / PAGES_PAGE_SIZE] + offset % PAGES_PAGE_SIZE;
}

static inline size_t pages_size(const pages_t *pages)
{
    return pages->count * PAGES_PAGE_SIZE;
}

static inline size_t pages_overhead(const pages_t *pages)
{
    return pages_size(pages) + pages->directory_size * sizeof(char *);
}

/* Grows to at least `size` bytes, the new ones zero. False when out of memory. */
bool pages_reserve(pages_t *pages, size_t size);
/* Frees the pages past `size` but one, which saves a size that wobbles from allocating each time. */
void pages_trim(pages_t *pages, size_t size);
void pages_free(pages_t *pages);
