#include "store/purge/purge_log.h"

enum { MIN_SLOTS = 1024, MAX_SLOTS = 64 * 1024, MAX_GENERATIONS = 64, FULL_AT_PERCENT = 75 };

typedef struct {
    /* 0 in an empty slot. */
    _Atomic uint64_t name;
    _Atomic uint64_t soft_sequence, hard_sequence;
} slot_t;

typedef struct generation {
    retired_t retired;
    struct generation *_Atomic older;
    _Atomic uint64_t latest;
    nanos_t written;
    size_t count, size;
    slot_t slots[];
} generation_t;

static uint64_t name_of(uint64_t hash)
{
    return hash ? hash : 1;
}

static size_t bytes_for(size_t slots)
{
    return sizeof(generation_t) + slots * sizeof(slot_t);
}

/* The slot that has this name, or else NULL with `*vacant` set to where it would go. */
static slot_t *find_slot(generation_t *generation, uint64_t name, slot_t **vacant)
{
    for (uint64_t at = name;; at++) {
        slot_t *slot = &generation->slots[at & (generation->size - 1)];
        uint64_t found = slot->name;
        if (found == name)
            return slot;
        if (found == 0) {
            *vacant = slot;
            return NULL;
        }
    }
}

static void destroy_generation(retired_t *retired)
{
    free(container_of(retired, generation_t, retired));
}

void purge_log_destroy(purge_log_t *log)
{
    for (generation_t *generation = log->newest, *older; generation; generation = older) {
        older = generation->older;
        free(generation);
    }
}

void purge_log_forget(purge_log_t *log, uint64_t sequence, nanos_t when, epochs_t *epochs)
{
    generation_t *newer = NULL, *oldest = log->newest;
    if (!oldest)
        return;
    for (generation_t *older; (older = oldest->older); oldest = older)
        newer = oldest;
    if (!newer || oldest->latest > sequence || oldest->written > when)
        return;
    /* In this order, since a reader looks at `forgotten` last. */
    if (oldest->latest > log->forgotten)
        log->forgotten = oldest->latest;
    newer->older = NULL;
    log->memory -= bytes_for(oldest->size);
    epoch_retire_table(epochs, &oldest->retired, destroy_generation);
}

static generation_t *add_generation(purge_log_t *log, uint64_t max_memory, epochs_t *epochs)
{
    size_t size = power_of_two_within(2 * max_memory / MAX_GENERATIONS / sizeof(slot_t), MIN_SLOTS, MAX_SLOTS);
    generation_t *generation = calloc(1, bytes_for(size));
    if (!generation)
        return NULL;
    generation->size = size;
    generation->older = log->newest;
    /* A reader stops at the first generation with nothing new for it. */
    generation->latest = log->latest;
    log->newest = generation;
    log->memory += bytes_for(size);

    uint64_t allowed = MAX(MIN(max_memory, MAX_GENERATIONS * bytes_for(size)), 2 * bytes_for(size));
    while (log->memory > allowed)
        purge_log_forget(log, UINT64_MAX, NEVER, epochs);
    return generation;
}

static void write_record(generation_t *generation, const purge_log_record_t *record)
{
    slot_t *vacant = NULL, *slot = find_slot(generation, name_of(record->hash), &vacant);
    if (!slot) {
        slot = vacant;
        slot->name = name_of(record->hash);
        generation->count++;
    }
    if (record->level == PURGE_HARD)
        slot->hard_sequence = record->sequence;
    else
        slot->soft_sequence = record->sequence;
    generation->written = record->when;
    generation->latest = record->sequence;
}

void purge_log_add(purge_log_t *log, const purge_log_record_t *record, uint64_t max_memory, epochs_t *epochs)
{
    generation_t *generation = log->newest;
    if (!generation || generation->count * 100 >= generation->size * FULL_AT_PERCENT)
        generation = add_generation(log, max_memory, epochs);
    if (generation)
        write_record(generation, record);
    else
        log->forgotten = record->sequence;
    log->latest = record->sequence;
}

purge_level_t purge_log_level(const purge_log_t *log, uint64_t hash, uint64_t since)
{
    purge_level_t level = PURGE_NONE;
    for (generation_t *at = log->newest; at && at->latest > since; at = at->older) {
        slot_t *vacant;
        const slot_t *slot = find_slot(at, name_of(hash), &vacant);
        if (slot && slot->hard_sequence > since)
            return PURGE_HARD;
        if (slot && slot->soft_sequence > since)
            level = PURGE_SOFT;
    }
    return log->forgotten > since ? PURGE_HARD : level;
}
