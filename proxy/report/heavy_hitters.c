#include "proxy/report/heavy_hitters.h"

#include "proxy/base/memory.h"

void heavy_hitters_init(heavy_hitters_t *summary)
{
    pthread_mutex_init(&summary->lock, NULL);
    summary->free_blocks = HEAVY_BLOCKS;
    for (size_t i = 0; i < HEAVY_BLOCKS; i++)
        summary->next_block[i] = (uint8_t)(i + 1);
}

static heavy_cell_t *cell_of(heavy_hitters_t *summary, uint64_t hash)
{
    return &summary->cells[(hash >> 8) % HEAVY_CELLS];
}

static uint32_t fingerprint_of(uint64_t hash)
{
    return (uint32_t)(hash >> 32);
}

/* Returns its weight. */
static uint64_t remove_candidate(heavy_hitters_t *summary, uint64_t hash)
{
    heavy_cell_t *cell = cell_of(summary, hash);
    for (size_t way = 0; way < HEAVY_WAYS; way++) {
        float weight = cell->weights[way];
        if (cell->fingerprints[way] == fingerprint_of(hash) && weight > 0) {
            cell->weights[way] = 0;
            return (uint64_t)weight;
        }
    }
    return 0;
}

/* In a full cell, it and all the others lose the weight of the lightest. */
static void add_candidate(heavy_hitters_t *summary, uint64_t hash, float weight)
{
    heavy_cell_t *cell = cell_of(summary, hash);
    size_t lightest = 0;
    for (size_t way = 1; way < HEAVY_WAYS; way++)
        lightest = cell->weights[way] < cell->weights[lightest] ? way : lightest;
    float loss = MIN(weight, cell->weights[lightest]);
    for (size_t way = 0; way < HEAVY_WAYS; way++)
        cell->weights[way] -= loss;
    if (weight > loss) {
        cell->fingerprints[lightest] = fingerprint_of(hash);
        cell->weights[lightest] = weight - loss;
    }
}

static size_t blocks_for(size_t size)
{
    return (size + HEAVY_BLOCK_SIZE - 1) / HEAVY_BLOCK_SIZE;
}

static void keep_name(heavy_hitters_t *summary, heavy_leader_t *leader, slice_t name)
{
    leader->name_size = (uint16_t)name.size;
    leader->first_block = summary->first_free_block;
    summary->free_blocks -= blocks_for(name.size);
    for (size_t done = 0; done < name.size; done += HEAVY_BLOCK_SIZE) {
        memcpy(summary->blocks[summary->first_free_block], name.data + done, MIN(name.size - done, HEAVY_BLOCK_SIZE));
        summary->first_free_block = summary->next_block[summary->first_free_block];
    }
}

static void free_name(heavy_hitters_t *summary, const heavy_leader_t *leader)
{
    uint8_t block = leader->first_block;
    for (size_t left = blocks_for(leader->name_size); left > 0; left--) {
        uint8_t next = summary->next_block[block];
        summary->next_block[block] = summary->first_free_block;
        summary->first_free_block = block;
        summary->free_blocks++;
        block = next;
    }
}

static slice_t copy_name(const heavy_hitters_t *summary, const heavy_leader_t *leader, char out[HEAVY_NAME_SIZE])
{
    uint8_t block = leader->first_block;
    for (size_t done = 0; done < leader->name_size; done += HEAVY_BLOCK_SIZE, block = summary->next_block[block])
        memcpy(out + done, summary->blocks[block], HEAVY_BLOCK_SIZE);
    return (slice_t){out, leader->name_size};
}

static counter_t *present_count(const heavy_hitters_t *summary, heavy_leader_t *leader)
{
    return &leader->counts[summary->step % HEAVY_STEPS];
}

/* Over the window that ends with `last_step`. */
static uint64_t weight_of(const heavy_hitters_t *summary, const heavy_leader_t *leader, int64_t last_step)
{
    uint64_t weight = 0;
    for (int64_t step = MAX(MAX(last_step, summary->step) - HEAVY_STEPS + 1, 0); step <= summary->step; step++)
        weight += counter_read(&leader->counts[step % HEAVY_STEPS]);
    return weight;
}

static heavy_leader_t *find_leader(heavy_hitters_t *summary, uint64_t hash)
{
    const uint8_t *end = summary->tags + summary->leader_count;
    for (const uint8_t *tag = summary->tags; (tag = memchr(tag, (uint8_t)hash, (size_t)(end - tag))); tag++)
        if (summary->leaders[tag - summary->tags].hash == hash)
            return &summary->leaders[tag - summary->tags];
    return NULL;
}

static void demote(heavy_hitters_t *summary, size_t index)
{
    heavy_leader_t *leader = &summary->leaders[index];
    add_candidate(summary, leader->hash, (float)counter_read(present_count(summary, leader)));
    free_name(summary, leader);
    size_t last = --summary->leader_count;
    *leader = summary->leaders[last];
    summary->tags[index] = summary->tags[last];
}

/* Demotes a leader that is at the bar, or else raises the bar. The hand makes equals take turns. */
static void demote_lightest(heavy_hitters_t *summary)
{
    uint64_t least = UINT64_MAX;
    for (size_t left = summary->leader_count; left > 0; left--) {
        summary->hand = summary->hand + 1 < summary->leader_count ? summary->hand + 1 : 0;
        uint64_t weight = weight_of(summary, &summary->leaders[summary->hand], summary->step);
        if (weight <= summary->bar) {
            demote(summary, summary->hand);
            return;
        }
        least = MIN(least, weight);
    }
    summary->bar = least;
}

static bool has_room(const heavy_hitters_t *summary, slice_t name)
{
    return summary->leader_count < HEAVY_LEADERS && summary->free_blocks >= blocks_for(name.size);
}

static bool promote(heavy_hitters_t *summary, uint64_t hash, slice_t name, uint64_t weight)
{
    slice_t kept = slice_first(name, MIN(name.size, HEAVY_NAME_SIZE));
    if ((weight < summary->bar && !has_room(summary, kept)) || pthread_mutex_trylock(&summary->lock) != 0)
        return false;
    while (weight >= summary->bar && !has_room(summary, kept))
        demote_lightest(summary);
    bool fits = has_room(summary, kept);
    if (fits) {
        summary->tags[summary->leader_count] = (uint8_t)hash;
        heavy_leader_t *leader = &summary->leaders[summary->leader_count++];
        *leader = (heavy_leader_t){.hash = hash, .is_cut = kept.size < name.size};
        counter_add(present_count(summary, leader), (int64_t)weight);
        keep_name(summary, leader, kept);
        summary->bar = MIN(summary->bar, weight);
    }
    pthread_mutex_unlock(&summary->lock);
    return fits;
}

/* Candidates have no steps of their own, so they lose half with each, and all once the window has passed. */
static void fade_candidates(heavy_hitters_t *summary, int64_t steps)
{
    float factor = steps < HEAVY_STEPS ? 1 / (float)(1 << steps) : 0;
    for (heavy_cell_t *cell = summary->cells; cell < summary->cells + HEAVY_CELLS; cell++)
        for (size_t way = 0; way < HEAVY_WAYS; way++)
            cell->weights[way] = (float)(uint64_t)(cell->weights[way] * factor);
}

static void begin_step(heavy_hitters_t *summary, int64_t step)
{
    if (pthread_mutex_trylock(&summary->lock) != 0)
        return;
    int64_t steps = MIN(step - summary->step, HEAVY_STEPS);
    for (size_t i = 0; i < summary->leader_count; i++)
        for (int64_t back = 0; back < steps; back++)
            summary->leaders[i].counts[(step - back) % HEAVY_STEPS] = 0;
    fade_candidates(summary, steps);
    summary->step = step;
    summary->bar = 0;
    pthread_mutex_unlock(&summary->lock);
}

void heavy_hitters_add(heavy_hitters_t *summary, uint64_t hash, slice_t name, uint64_t weight, nanos_t now)
{
    if (now >= (summary->step + 1) * HEAVY_STEP)
        begin_step(summary, now / HEAVY_STEP);
    heavy_leader_t *leader = find_leader(summary, hash);
    if (leader) {
        counter_add(present_count(summary, leader), (int64_t)weight);
        return;
    }
    weight += remove_candidate(summary, hash);
    if (!promote(summary, hash, name, weight))
        add_candidate(summary, hash, (float)weight);
}

void heavy_hitters_visit(heavy_hitters_t *summary, nanos_t now, heavy_visitor_t *visit, void *context)
{
    char name[HEAVY_NAME_SIZE];
    pthread_mutex_lock(&summary->lock);
    for (const heavy_leader_t *leader = summary->leaders; leader < summary->leaders + summary->leader_count; leader++) {
        uint64_t weight = weight_of(summary, leader, now / HEAVY_STEP);
        if (weight > 0)
            visit(context, copy_name(summary, leader, name), leader->is_cut, weight);
    }
    pthread_mutex_unlock(&summary->lock);
}
