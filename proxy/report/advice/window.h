/* The samples that are held, sorted by route and then by page, so that siblings can be compared. */
#pragma once

#include "proxy/report/advice/sample.h"

enum { WINDOW_SIZE = 2048 };

typedef uint16_t sample_index_t;

/* A run of samples. Those of one page are in the order in which they came. */
typedef struct {
    sample_t **items;
    size_t count;
} samples_t;

void samples_sort(samples_t samples);
/* Take the samples of the next route, or of the next page, off `rest`. */
samples_t samples_next_route(samples_t *rest);
samples_t samples_next_page(samples_t *rest);

/* Sets `first[i]` to the lowest index that has the same key as `i`. Returns how many keys differ. */
size_t window_group(const uint64_t *keys, size_t count, sample_index_t *first);
