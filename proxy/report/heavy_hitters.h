/* The names that have had the most weight lately, in fixed memory. One thread adds, and never waits; any may read.
 *
 *                 outweighs the lightest leader
 *     candidate ---------------------------------> leader
 *               <---------------------------------
 *                       is that lightest one
 *
 * A leader has its name kept, and is counted exactly, in a window that moves by whole steps. A candidate is only a
 * fingerprint in one of many small summaries of Misra and Gries ("Finding repeated elements", 1982), where rare names
 * cancel each other out. A flood of names that come once therefore displaces only leaders that came once too. A count
 * is never too high, and is too low only by what the name lost as a candidate: at most a fifth of its cell's weight. */
#pragma once

#include <pthread.h>

#include "proxy/report/stats.h"

#define HEAVY_STEP MINUTE

enum {
    HEAVY_STEPS = 5,
    HEAVY_LEADERS = 128,
    HEAVY_CELLS = 256,
    HEAVY_WAYS = 4,
    HEAVY_BLOCKS = 256,
    HEAVY_BLOCK_SIZE = 64,
    HEAVY_NAME_SIZE = 2048, /* a longer name is counted apart from others, but only this much of it is kept */
};

typedef struct {
    uint64_t hash;
    counter_t counts[HEAVY_STEPS]; /* by the step's number, modulo their count */
    uint16_t name_size;
    uint8_t first_block;
    bool is_cut;
} heavy_leader_t;

typedef struct {
    uint32_t fingerprints[HEAVY_WAYS];
    float weights[HEAVY_WAYS]; /* 0 for a free way */
} heavy_cell_t;

typedef struct {
    /* The adder needs it only to change who leads or to begin a step, and puts that off if a reader has it. */
    pthread_mutex_t lock;
    int64_t step;
    uint64_t bar; /* no leader is lighter */
    size_t leader_count, hand, free_blocks;
    uint8_t tags[HEAVY_LEADERS]; /* a byte of each leader's hash */
    heavy_leader_t leaders[HEAVY_LEADERS];
    heavy_cell_t cells[HEAVY_CELLS];
    /* Each name is a chain of blocks, and so are the free ones. */
    uint8_t first_free_block, next_block[HEAVY_BLOCKS];
    char blocks[HEAVY_BLOCKS][HEAVY_BLOCK_SIZE];
} heavy_hitters_t;

/* `name` lasts only for the call. */
typedef void heavy_visitor_t(void *context, slice_t name, bool is_cut, uint64_t count);

/* It must be zeroed. */
void heavy_hitters_init(heavy_hitters_t *summary);
/* `hash` is the name's, and all its bits count. */
void heavy_hitters_add(heavy_hitters_t *summary, uint64_t hash, slice_t name, uint64_t weight, nanos_t now);
/* Visits each leader that has weight in the window, in no order. */
void heavy_hitters_visit(heavy_hitters_t *summary, nanos_t now, heavy_visitor_t *visit, void *context);
