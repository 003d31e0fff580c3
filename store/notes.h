/* A fixed table of one word for each of some keys that are not cached. Lock-free; the last writer wins. */
#pragma once

#include <stdatomic.h>

#include "store/store.h"

typedef struct {
    _Atomic uint64_t *words;
    size_t size;
} notes_t;

/* Sized for a store of `memory` bytes. Fails if the system is out of memory. */
bool notes_init(notes_t *notes, uint64_t memory);
void notes_destroy(notes_t *notes);
size_t notes_memory(const notes_t *notes);

/* STORE_NOTE_NONE clears this key's note, and leaves another key's alone. */
void notes_write(notes_t *notes, uint64_t hash, uint8_t code, nanos_t now);
store_note_t notes_read(const notes_t *notes, uint64_t hash);
