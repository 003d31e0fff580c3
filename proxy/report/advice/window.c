#include "proxy/report/advice/window.h"

#include <stdlib.h>

static int compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int compare_samples(const void *a, const void *b)
{
    const sample_t *left = *(sample_t *const *)a, *right = *(sample_t *const *)b;
    if (left->route != right->route)
        return compare(left->route, right->route);
    return left->page != right->page ? compare(left->page, right->page) : compare(left->serial, right->serial);
}

void samples_sort(samples_t samples)
{
    if (samples.count > 1)
        qsort(samples.items, samples.count, sizeof(sample_t *), compare_samples);
}

static samples_t take_run(samples_t *rest, bool of_one_page)
{
    samples_t run = {rest->items, 0};
    while (run.count < rest->count && run.items[run.count]->route == run.items[0]->route &&
           (!of_one_page || run.items[run.count]->page == run.items[0]->page))
        run.count++;
    *rest = (samples_t){rest->items + run.count, rest->count - run.count};
    return run;
}

samples_t samples_next_route(samples_t *rest)
{
    return take_run(rest, false);
}

samples_t samples_next_page(samples_t *rest)
{
    return take_run(rest, true);
}

size_t window_group(const uint64_t *keys, size_t count, sample_index_t *first)
{
    sample_index_t slots[2 * WINDOW_SIZE]; /* each is an index plus one, or 0 */
    size_t size = 2 * count, groups = 0;
    memset(slots, 0, size * sizeof *slots);
    for (size_t i = 0; i < count; i++) {
        size_t slot = (keys[i] * UINT64_C(0x9e3779b97f4a7c15) >> 32) % size;
        while (slots[slot] && keys[slots[slot] - 1] != keys[i])
            slot = (slot + 1) % size;
        if (!slots[slot]) {
            slots[slot] = (sample_index_t)(i + 1);
            groups++;
        }
        first[i] = slots[slot] - 1;
    }
    return groups;
}
