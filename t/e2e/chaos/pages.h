/* The site of the chaos test. Page N is at /healthy/N or /faulty/N, on the origin of that name. Its body is a stretch
 * of the pattern that depends on the page, the variant and the version, so a byte of any other body shows.
 *
 * A page changes as on a real site: first the origin has the new version, then crema is asked to purge, and once crema
 * has said yes, no request that starts later may get an older one. Any thread may call these. */
#pragma once

#include "t/e2e/cache/steps.h"

/* Even pages are healthy. A page's tag is "group-G", where G is its number modulo PAGE_GROUPS. */
enum { PAGE_COUNT = 240, PAGE_GROUPS = 15, PAGE_VARIANTS = 3 };

typedef struct {
    uint64_t seed;
    atomic_size_t latest[PAGE_COUNT]; /* the version that the origin has */
    atomic_size_t oldest[PAGE_COUNT]; /* that may be served */
    atomic_size_t faults;             /* that the faulty origin has played */
} pages_t;

/* The next of the numbers below `sides` that follow from `seed`. */
size_t chaos_roll(uint64_t *seed, size_t sides);

bool page_is_healthy(size_t page);
size_t page_size(size_t page);
/* The origin gives ranges only of the largest pages, which crema keeps in slices. */
bool page_has_ranges(size_t page);
/* Where in the pattern its body starts. */
size_t page_start(size_t page, size_t variant, size_t version);

/* Returns the new version. */
size_t page_change(pages_t *pages, size_t page);
void page_purged(pages_t *pages, size_t page, size_t version);

/* The handler of both origins, whose context is the pages_t. Both dribble now and then. The faulty one also hangs,
 * resets, fails, and cuts bodies short. */
void pages_serve(exchange_t *exchange, void *context);
