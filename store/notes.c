#include "store/notes.h"

#include "store/units.h"

enum { MEMORY_PER_NOTE = 4 * KIB, MIN_NOTES = 1024, MAX_NOTES = 256 * 1024 };

/* A word is the top of the key's hash, the code, and 34 years of milliseconds. */
enum { FINGERPRINT_SHIFT = 48, CODE_SHIFT = 40 };
static const uint64_t TIME_MASK = (UINT64_C(1) << CODE_SHIFT) - 1;

bool notes_init(notes_t *notes, uint64_t memory)
{
    notes->size = power_of_two_within(memory / MEMORY_PER_NOTE, MIN_NOTES, MAX_NOTES);
    notes->words = calloc(notes->size, sizeof *notes->words);
    return notes->words != NULL;
}

void notes_destroy(notes_t *notes)
{
    free(notes->words);
}

size_t notes_memory(const notes_t *notes)
{
    return notes->size * sizeof *notes->words;
}

void notes_write(notes_t *notes, uint64_t hash, uint8_t code, nanos_t now)
{
    if (code == STORE_NOTE_NONE && notes_read(notes, hash).code == STORE_NOTE_NONE)
        return;
    uint64_t word = hash >> FINGERPRINT_SHIFT << FINGERPRINT_SHIFT | (uint64_t)code << CODE_SHIFT |
                    ((uint64_t)(now / MILLISECOND) & TIME_MASK);
    atomic_store_explicit(&notes->words[hash & (notes->size - 1)], word, memory_order_relaxed);
}

store_note_t notes_read(const notes_t *notes, uint64_t hash)
{
    uint64_t word = atomic_load_explicit(&notes->words[hash & (notes->size - 1)], memory_order_relaxed);
    if (word >> FINGERPRINT_SHIFT != hash >> FINGERPRINT_SHIFT)
        return (store_note_t){STORE_NOTE_NONE, 0};
    return (store_note_t){(uint8_t)(word >> CODE_SHIFT), (nanos_t)(word & TIME_MASK) * MILLISECOND};
}
