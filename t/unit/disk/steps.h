/* What the disk tier's unit tests share. */
#pragma once

#include "t/unit/disk/tier.h"
#include "t/unit/unit.h"

#define A "http://site/a"
#define B "http://site/b"

/* Gives the test a started tier of 2 MiB as its state. */
#define tier_test(name) cmocka_unit_test_setup_teardown(name, tier_set_up, tier_tear_down)
int tier_set_up(void **state);
int tier_tear_down(void **state);

/* These two lose all that was not synced. */
void tier_cut_power(tier_t *tier);
void tier_crash_and_start(tier_t *tier);
/* Lets the time for a sweep come, and sees it through. */
void tier_sweep(tier_t *tier);

/* A numbered key, until the next call. The other two return how many of those were written, or are found. */
const char *tier_page(size_t number);
size_t tier_fill_pages(tier_t *tier, size_t first, size_t count, size_t size);
size_t tier_count_pages(tier_t *tier, size_t first, size_t count);
