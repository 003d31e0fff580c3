/* A store with one attached thread and a clock, and short ways to fill and question it. */
#pragma once

#include "store/store.h"
#include "store/units.h"
#include "t/unit/unit.h"

typedef struct {
    store_t *store;
    store_thread_t *thread;
    nanos_t now;
} shelf_t;

/* What to put. Only the key is needed. The body is `size` bytes of `shelf_pattern`, and the tags are split on spaces.
 */
typedef struct {
    const char *key, *variant, *head, *tags;
    uint64_t size;
    nanos_t lifetime;
    const store_ticket_t *ticket;
    /* Takes the place of the pattern. */
    const body_reader_t *body;
    /* Restores it rather than putting it. */
    bool restore;
} item_t;

typedef struct {
    char text[48];
} name_t;

shelf_t shelf_open(uint64_t memory, policy_kind_t kind);
void shelf_close(shelf_t *shelf);

/* Gives the test a shelf of 16 MiB as its state, and fails it unless every byte that it was charged comes back. */
#define shelf_test(name) cmocka_unit_test_setup_teardown(name, shelf_set_up, shelf_tear_down)
int shelf_set_up(void **state);
int shelf_tear_down(void **state);

/* Such as "/page/12". */
name_t shelf_name(const char *prefix, uint64_t number);
/* Bytes that depend on their offset. At most 64 KiB at a time. */
slice_t shelf_pattern(uint64_t offset, size_t size);
bool shelf_reads_pattern(body_reader_t reader, uint64_t size);

store_result_t shelf_put_item(shelf_t *shelf, item_t item);
#define shelf_put(shelf, ...) shelf_put_item(shelf, (item_t){__VA_ARGS__})
/* Puts `count` items named by `item.key` and a number, and asserts that each is stored. */
void shelf_put_many(shelf_t *shelf, item_t item, size_t count);
/* Asks for a key as a proxy would: a hit is counted, and a miss is kept, filled and put. Returns whether it hit. */
bool shelf_request(shelf_t *shelf, const char *key, uint64_t size);

/* The key's newest variant, retained, or NULL. */
entry_t *shelf_hold(shelf_t *shelf, const char *key);
bool shelf_has(shelf_t *shelf, const char *key);
size_t shelf_count(shelf_t *shelf, const char *prefix, size_t count);

/* Lets time pass, then ticks until there is nothing more to do. Returns how many ticks that took. */
size_t shelf_wait(shelf_t *shelf, nanos_t duration);
store_description_t shelf_describe(shelf_t *shelf);
