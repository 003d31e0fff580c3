/* Stops the tier at hundreds of points amid fills, replacements, renewals, purges and sweeps, and mostly cuts the power
 * too. Workers act between any two of the tier's writes and syncs, as other threads would. A model knows the oldest
 * version of each page that may still be served: now, and after a crash, when only what was acknowledged counts.
 * In some runs reads, writes and syncs fail, and in some the index is full.
 *
 * CRASH_SEED and CRASH_POINTS change the run. A seed fixes all but the tier's own secret. */
#include <errno.h>
#include <stdio.h>

#include "store/base/varint.h"
#include "store/purge/pattern.h"
#include "t/unit/disk/tier.h"
#include "t/unit/unit.h"

enum { KEYS = 30, VARIANTS = 2, PAGES = KEYS * VARIANTS, FOLDERS = 5, TAGS = 7, FETCHES = 4, USUAL_POINTS = 800 };

/* For so many moments at a time nothing is purged, so that the log fills and goes round. */
enum { PHASE = 1500 };

/* Versions are moments. A page's must be at least `hard`, and unless it is marked, confirmed at `soft` or later. */
typedef struct {
    uint32_t hard[PAGES], soft[PAGES];
} floors_t;

typedef enum { FETCH_IDLE, FETCH_ASKING, FETCH_HELD, FETCH_COMMITTING, FETCH_RECEIVING } stage_t;

typedef struct {
    tier_fetch_t fetch;
    stage_t stage;
    size_t page;
    uint32_t began;
    bool is_private;
} slot_t;

typedef struct {
    tier_t tier;
    unsigned seed;
    uint32_t moment, confirmed[PAGES];
    floors_t applied, purged, acknowledged;
    slot_t slots[FETCHES];
    size_t changes_left;
    bool is_open, has_faults;
    char keys[KEYS][32], tags[TAGS][8];
    size_t survivors, soft_survivors, holds, sweeps;
} world_t;

static size_t roll(world_t *world, size_t bound)
{
    return (size_t)rand_r(&world->seed) % bound;
}

static const char *key_of(const world_t *world, size_t page)
{
    return world->keys[page / VARIANTS];
}

static const char *variant_of(size_t page)
{
    return page % VARIANTS ? "gzip" : NULL;
}

static sighting_t look(world_t *world, size_t page, bool tries_memory)
{
    sighting_t seen = {0};
    if (tries_memory)
        seen = tier_look_in_memory(&world->tier, key_of(world, page), variant_of(page));
    if (!seen.is_found)
        seen = tier_look_on_disk(&world->tier, key_of(world, page), variant_of(page), tries_memory);
    if (!seen.is_found || world->tier.fake.is_dead)
        return seen;
    if (seen.version < world->applied.hard[page])
        fail_msg("version %u of page %zu is back, after %u", seen.version, page, world->applied.hard[page]);
    if (!seen.is_soft_purged && MAX(seen.version, world->confirmed[page]) < world->applied.soft[page])
        fail_msg("version %u of page %zu has lost its soft purge at %u", seen.version, page, world->applied.soft[page]);
    return seen;
}

static void raise_to(uint32_t *floor, uint32_t moment)
{
    *floor = MAX(*floor, moment);
}

static size_t size_of(uint32_t version)
{
    return version % 3 == 0 ? 17 * KIB + version % 4096 : version * 2654435761U % 5000;
}

static void begin_fetch(world_t *world, slot_t *slot)
{
    size_t number = roll(world, PAGES);
    *slot = (slot_t){.stage = FETCH_ASKING, .page = number, .began = ++world->moment, .is_private = !roll(world, 6)};
    page_t page = {key_of(world, number), variant_of(number), world->tags[number / VARIANTS % TAGS],
                   .version = slot->began};
    sighting_t stale = look(world, number, true);
    bool is_alone = true;
    for (const slot_t *other = world->slots; other < world->slots + FETCHES; other++)
        is_alone &= other == slot || other->stage == FETCH_IDLE || other->page / VARIANTS != number / VARIANTS;
    if (stale.is_found && is_alone && !slot->is_private && roll(world, 3) == 0) {
        page.version = stale.version;
        page.renewals = stale.renewals + 1;
    }
    page.size = size_of(page.version);
    tier_begin_fetch(&world->tier, &slot->fetch, page);
}

static void receive_head(world_t *world, slot_t *slot)
{
    bool is_held = !slot->fetch.page.renewals && tier_displace(&world->tier, &slot->fetch);
    slot->stage = is_held ? FETCH_HELD : FETCH_RECEIVING;
    world->holds += is_held;
}

/* A response that is not stored replaces the old one all the same. */
static void end_fetch(world_t *world, slot_t *slot)
{
    bool is_stored = !slot->is_private;
    slot->stage = FETCH_IDLE;
    tier_end_fetch(&world->tier, &slot->fetch, is_stored && roll(world, 2), is_stored && roll(world, 5));
    if (slot->fetch.page.renewals) {
        raise_to(&world->confirmed[slot->page], slot->began);
    } else if (!world->tier.fake.is_dead) {
        raise_to(&world->applied.hard[slot->page], slot->began);
        raise_to(&world->acknowledged.hard[slot->page], slot->began);
    }
}

static void move_fetch(world_t *world, slot_t *slot)
{
    if (slot->stage == FETCH_IDLE)
        begin_fetch(world, slot);
    else if (slot->stage == FETCH_ASKING)
        receive_head(world, slot);
    else if (slot->stage == FETCH_RECEIVING)
        end_fetch(world, slot);
}

typedef enum { BY_URL, BY_TAG, BY_PREFIX, BY_PATTERN, BY_EVERYTHING } way_t;

static bool covers(way_t way, size_t chosen, size_t key)
{
    return way == BY_EVERYTHING || key == chosen || (way == BY_TAG && key % TAGS == chosen % TAGS) ||
           (way == BY_PREFIX && key % FOLDERS == chosen % FOLDERS);
}

static void purge(world_t *world)
{
    static const way_t ways[] = {BY_URL, BY_URL, BY_URL, BY_URL, BY_TAG, BY_PREFIX, BY_PATTERN, BY_PATTERN};
    way_t way = roll(world, 60) ? ways[roll(world, sizeof ways / sizeof *ways)] : BY_EVERYTHING;
    size_t key = roll(world, KEYS);
    char expression[16], conditions[32];
    snprintf(expression, sizeof expression, "/%zu$", key);
    char *end = varint_put_slice(varint_put_slice(conditions, PURGE_ON_TARGET), slice_of(expression));
    slice_t url = slice_of(world->keys[key]), tag = slice_of(world->tags[key % TAGS]);
    slice_t prefix = slice_first(url, strlen("http://site/0/")), pattern = {conditions, (size_t)(end - conditions)};
    bool soft = roll(world, 3) == 0;
    tier_purge(&world->tier, &url, &prefix, &tag, &pattern, way == BY_URL, way == BY_PREFIX, way == BY_TAG,
               way == BY_PATTERN, way == BY_EVERYTHING, soft);
    world->moment++;
    for (size_t page = 0; page < PAGES; page++)
        if (covers(way, key, page / VARIANTS))
            (soft ? world->purged.soft : world->purged.hard)[page] =
                (soft ? world->applied.soft : world->applied.hard)[page] = world->moment;
}

static void act_as_worker(world_t *world)
{
    size_t choice = roll(world, 40);
    if (choice == 0 && world->moment / PHASE % 2)
        purge(world);
    else if (choice < 16)
        look(world, roll(world, roll(world, 2) ? 6 : PAGES), roll(world, 2));
    else
        move_fetch(world, &world->slots[roll(world, FETCHES)]);
}

/* Only what came before the commit began is sure to be in it. */
static void commit(world_t *world)
{
    floors_t purged = world->purged;
    for (slot_t *slot = world->slots; slot < world->slots + FETCHES; slot++)
        slot->stage = slot->stage == FETCH_HELD ? FETCH_COMMITTING : slot->stage;
    assert_true(disk_commit(world->tier.disk, (stream_position_t){0}) || world->tier.fake.is_dead);
    for (slot_t *slot = world->slots; slot < world->slots + FETCHES; slot++)
        slot->stage = slot->stage == FETCH_COMMITTING ? FETCH_RECEIVING : slot->stage;
    for (size_t page = 0; page < PAGES && !world->tier.fake.is_dead; page++) {
        raise_to(&world->acknowledged.hard[page], purged.hard[page]);
        raise_to(&world->acknowledged.soft[page], purged.soft[page]);
    }
}

static void act_as_thread(world_t *world)
{
    disk_t *disk = world->tier.disk;
    size_t choice = roll(world, 10);
    tier_pass_time(400 * MILLISECOND);
    if (choice < 3)
        commit(world);
    else if (choice < 6 && !disk_load_some(disk))
        disk_write_some(disk, tier_time.monotonic);
    else if (choice == 6)
        disk_sync(disk, tier_time.monotonic);
    else if (choice > 6)
        world->sweeps += disk_sweep_some(disk, tier_time.monotonic);
}

/* Each lasts until the next write or sync. */
static void set_faults(world_t *world)
{
    for (disk_file_t which = 0; which < DISK_FILE_COUNT; which++) {
        fake_file_t *file = &world->tier.fake.file[which];
        bool may_fail = world->is_open && world->has_faults;
        file->read_failure = may_fail && !roll(world, 20) ? EIO : 0;
        file->write_failure = may_fail && !roll(world, which == DISK_DATA ? 10 : 200) ? ENOSPC : 0;
        file->sync_failure = may_fail && !roll(world, 200) ? EIO : 0;
    }
}

static void before_change(void *context)
{
    world_t *world = context;
    while (world->is_open && roll(world, 3) == 0)
        act_as_worker(world);
    set_faults(world);
    world->tier.fake.is_dead |= world->changes_left-- == 0;
}

static void look_at_all(world_t *world)
{
    while (disk_load_some(world->tier.disk))
        continue;
    for (size_t page = 0; page < PAGES; page++) {
        sighting_t seen = look(world, page, false);
        world->survivors += seen.is_found;
        world->soft_survivors += seen.is_soft_purged;
    }
}

/* Half the runs serve while they load. A run may also crash while it opens the files. */
static void run_until_crash(world_t *world)
{
    tier_t *tier = &world->tier;
    tier->fake.is_dead = false;
    world->changes_left = roll(world, 120);
    world->applied = world->purged = world->acknowledged;
    world->has_faults = !roll(world, 4);
    tier->memory = roll(world, 8) ? 2 * MIB : 4 * KIB;
    bool is_marked = tier->fake.is_marked;
    tier_open(tier);
    for (disk_event_t event = DISK_UNREADABLE; event <= DISK_RECOVERED && world->moment > 0; event++)
        assert_int_equal(tier->events[event], event == DISK_OUTDATED && is_marked);
    world->is_open = true;
    if (roll(world, 2))
        look_at_all(world);
    while (!tier->fake.is_dead)
        (roll(world, 4) ? act_as_worker : act_as_thread)(world);
    world->is_open = false;
    set_faults(world);
    for (slot_t *slot = world->slots; slot < world->slots + FETCHES; slot++) {
        if (slot->stage != FETCH_IDLE)
            disk_claim_end(tier->disk, &slot->fetch.claim);
        slot->stage = FETCH_IDLE;
    }
    tier_kill(tier);
}

static unsigned number_from(const char *variable, unsigned usual)
{
    const char *text = getenv(variable);
    return text ? (unsigned)strtoul(text, NULL, 10) : usual;
}

static void nothing_purged_or_replaced_returns(void **state)
{
    (void)state;
    static world_t world;
    size_t points = number_from("CRASH_POINTS", USUAL_POINTS);
    world.seed = number_from("CRASH_SEED", 1);
    for (size_t key = 0; key < KEYS; key++)
        snprintf(world.keys[key], sizeof world.keys[key], "http://site/%zu/%zu", key % FOLDERS, key);
    for (size_t tag = 0; tag < TAGS; tag++)
        snprintf(world.tags[tag], sizeof world.tags[tag], "tag-%zu", tag);
    tier_init(&world.tier, DISK_MIN_SIZE);
    tier_start(&world.tier);
    tier_stop(&world.tier);
    world.tier.fake.before_change = before_change;
    world.tier.fake.context = &world;

    for (size_t point = 0; point < points; point++) {
        run_until_crash(&world);
        if (roll(&world, 3))
            fake_files_cut_power(&world.tier.fake, &world.seed);
    }

    print_message("%zu crashes: %zu survivors, %zu of them soft-purged, %zu held responses, %zu steps of sweeps\n",
                  points, world.survivors, world.soft_survivors, world.holds, world.sweeps);
    assert_true(world.survivors > 2 * points && world.soft_survivors > points / 16);
    assert_true(world.holds > points && world.sweeps > points / 2);
    tier_free(&world.tier);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(nothing_purged_or_replaced_returns)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
