/* crema saves without a pause while it is purged, and is killed at random: in a load, in a save or between the two. */
#include <unistd.h>

#include "t/e2e/restart/steps.h"

enum { ROUNDS = 16, MOST_PURGES = 4, PAGES = ROUNDS * MOST_PURGES, PAGE_SIZE = 100 * 1024 };

static const char *page(size_t number)
{
    return formatted("/page/%zu", number);
}

static void purge_somehow(crema_t *crema, const char *path, unsigned *seed)
{
    int way = rand_r(seed) % 3;
    if (way == 0)
        purge_path(crema, path);
    else if (way == 1)
        purge_with(crema, formatted("{\"tags\": [\"%s\"]}", path));
    else
        assert_status(fetch(crema->rig, .method = "DELETE", .path = path), 200);
}

static bool is_saving(const rig_t *rig)
{
    return access(rig_path(rig, SNAPSHOT ".tmp"), F_OK) == 0;
}

static void kill_at_any_point_loses_no_purge_and_nothing_else(rig_t *rig)
{
    crema_t *crema = crema_start(rig, WITH_SNAPSHOT);
    origin_serves_all(rig, PAGE_SIZE);
    for (size_t i = 0; i < PAGES; i++)
        warm(crema, page(i));
    crema_configure(crema, "cache: {snapshot: " SNAPSHOT ", snapshot_interval: 1ms}");
    clock_run(rig);

    unsigned seed = 1;
    size_t purged = 0;
    for (size_t round = 0; round < ROUNDS; round++) {
        crema_restart(crema);
        if (round % 2) {
            eventually(is_saving(rig));
            assert_int_equal(stat_of(rig, "entries"), PAGES - purged);
        }
        for (int count = 1 + rand_r(&seed) % MOST_PURGES; count > 0; count--)
            purge_somehow(crema, page(purged++), &seed);
        real_sleep(rand_r(&seed) % 3 * (rand_r(&seed) % (10 * MILLISECOND)));
        crema_kill(crema);
    }

    restart_warm(crema);
    for (size_t i = 0; i < PAGES; i++)
        assert_int_equal(holds(crema, page(i)), i >= purged);
    assert_pattern(get(rig, page(PAGES - 1)), 0, PAGE_SIZE);
}

RIG_MAIN(TEST(kill_at_any_point_loses_no_purge_and_nothing_else))
