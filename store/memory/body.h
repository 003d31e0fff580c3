/* A response body that one thread writes while any number read it: a chain of chunks that never move.
 *
 * A body starts as transient: it costs the cache nothing and holds only what has not been trimmed. `body_keep` charges
 * it to the store's budget, so that `store_put` can share it instead of copying it.
 *
 * Only the writer calls append, keep, spill and trim. A body does not say how long it is: readers on other threads
 * learn that under a lock of the caller's, which also orders the bytes, and never ask for more than there is. */
#pragma once

#include <stdint.h>

#include "store/base/slice.h"

#define BODY_SIZE_UNKNOWN UINT64_MAX

typedef struct store store_t;
typedef struct store_thread store_thread_t;
typedef struct body body_t;

/* `expected_size` only shapes the chunks. NULL if the system is out of memory. */
body_t *body_create(store_t *store, uint64_t expected_size);
/* These two work on any thread. A release takes NULL, and every body is released before its store is destroyed. */
body_t *body_retain(body_t *body);
void body_release(body_t **body);

/* Fails only if the system is out of memory, and may have taken some of the bytes by then. */
bool body_append(body_t *body, slice_t bytes);
/* Frees the chunks before `offset`, which every reader must have reached. Does nothing while the body is kept. */
void body_trim(body_t *body, uint64_t offset);
/* The memory that it holds and that is not charged to the store. */
size_t body_transient_size(const body_t *body);

typedef enum {
    BODY_KEPT,
    /* Fills and slow readers hold their half of the memory, or freed memory has not come back yet. */
    BODY_NO_ROOM,
    /* The policy would not give so much memory to a key so rarely asked for. The request has been counted. */
    BODY_NOT_ADMITTED
} body_keep_t;

/* Charges the first `total_size` bytes to the budget, and evicts to make room for them. Call it before appending them:
 * once if the size is known, and otherwise before each append. After a refusal, call `body_spill`. */
body_keep_t body_keep(body_t *body, store_thread_t *thread, slice_t key, slice_t variant, uint64_t total_size);
/* Makes the body transient for good. Its kept chunks stay charged until they are trimmed. Does nothing to a body that
 * has been stored. */
void body_spill(body_t *body);

/* A position in a body, which may be copied. It holds no reference. It stays valid across appends, and across trims up
 * to its own offset. Only `offset` is for the caller to read. */
typedef struct {
    uint64_t offset;
    body_t *body;
    const struct chunk *chunk;
    slice_t flat;
} body_reader_t;

/* A reader at offset 0, so the body must not have been trimmed. It may still be empty. */
static inline body_reader_t body_read(body_t *body)
{
    return (body_reader_t){.body = body};
}

static inline body_reader_t body_read_flat(slice_t bytes)
{
    return (body_reader_t){.flat = bytes};
}

/* Points `parts` at the next `size` bytes, which must exist, or at as many as fit in `max_parts`. Returns the number of
 * parts. They last until the body is released or trimmed past them. */
size_t body_peek(const body_reader_t *reader, uint64_t size, slice_t *parts, size_t max_parts);
/* Moves on by `size` bytes, which must exist. */
void body_skip(body_reader_t *reader, uint64_t size);
/* Copies the next `size` bytes, which must exist, and moves on. Returns the place after the copy. */
char *body_take(body_reader_t *reader, uint64_t size, char *out);
