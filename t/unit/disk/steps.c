#include "t/unit/disk/steps.h"

#include <stdio.h>

const char *tier_page(size_t number)
{
    static char key[40];
    snprintf(key, sizeof key, "http://site/page/%zu", number);
    return key;
}

int tier_set_up(void **state)
{
    tier_t *tier = *state = malloc(sizeof *tier);
    tier_init(tier, 2 * MIB);
    tier_start(tier);
    return 0;
}

int tier_tear_down(void **state)
{
    tier_free(*state);
    free(*state);
    return 0;
}

void tier_cut_power(tier_t *tier)
{
    tier_kill(tier);
    fake_files_cut_power(&tier->fake, NULL);
}

void tier_crash_and_start(tier_t *tier)
{
    tier_cut_power(tier);
    tier_start(tier);
}

size_t tier_fill_pages(tier_t *tier, size_t first, size_t count, size_t size)
{
    size_t written = 0;
    for (size_t i = first; i < first + count; i++) {
        written += tier_fill(tier, tier_page(i), .size = size);
        if (i % 64 == 0)
            tier_settle(tier);
    }
    tier_settle(tier);
    return written;
}

size_t tier_count_pages(tier_t *tier, size_t first, size_t count)
{
    size_t found = 0;
    for (size_t i = first; i < first + count; i++)
        found += tier_has(tier, tier_page(i));
    return found;
}

void tier_sweep(tier_t *tier)
{
    tier_settle(tier);
    tier_pass_time(HOUR);
    tier_settle(tier);
    assert_int_equal(disk_describe(tier->disk).unswept, 0);
}
