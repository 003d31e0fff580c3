#include "policy/pages.h"

#include <stdlib.h>
#include <string.h>

enum { CACHE_LINE = 64, FIRST_DIRECTORY_SIZE = 8 };

static bool grow_directory(pages_t *pages)
{
    size_t size = pages->directory_size ? 2 * pages->directory_size : FIRST_DIRECTORY_SIZE;
    char **directory = realloc(pages->directory, size * sizeof(*directory));
    if (!directory)
        return false;
    pages->directory = directory;
    pages->directory_size = size;
    return true;
}

bool pages_reserve(pages_t *pages, size_t size)
{
    while (pages_size(pages) < size) {
        if (pages->count == pages->directory_size && !grow_directory(pages))
            return false;
        char *page = aligned_alloc(CACHE_LINE, PAGES_PAGE_SIZE);
        if (!page)
            return false;
        pages->directory[pages->count++] = memset(page, 0, PAGES_PAGE_SIZE);
    }
    return true;
}

void pages_trim(pages_t *pages, size_t size)
{
    while (pages_size(pages) >= size + 2 * PAGES_PAGE_SIZE)
        free(pages->directory[--pages->count]);
}

void pages_free(pages_t *pages)
{
    while (pages->count)
        free(pages->directory[--pages->count]);
    free(pages->directory);
    *pages = (pages_t){0};
}
