#include "proxy/report/advice/vetoes.h"

#include <xxhash.h>

#include "proxy/report/advice/place.h"

enum { BITS = VETO_WORDS * 64, PROBES = 3, PROBE_BITS = 20, MOST_BITS = BITS / 4 };

static void insert(veto_filter_t *filter, uint64_t hash)
{
    for (unsigned probe = 0; probe < PROBES; probe++, hash >>= PROBE_BITS) {
        uint64_t *word = &filter->words[hash % BITS / 64], bit = UINT64_C(1) << hash % 64;
        filter->bits += !(*word & bit);
        *word |= bit;
    }
}

static bool contains(const veto_filter_t *filter, uint64_t hash)
{
    for (unsigned probe = 0; probe < PROBES; probe++, hash >>= PROBE_BITS)
        if (!(filter->words[hash % BITS / 64] >> hash % 64 & 1))
            return false;
    return true;
}

static bool has(const vetoes_t *vetoes, const veto_filter_t *lasting, uint64_t hash)
{
    return contains(lasting, hash) || contains(&vetoes->passing, hash) || contains(&vetoes->passed, hash);
}

static uint64_t hash_of_veto(veto_t veto, uint64_t owner, uint32_t subject)
{
    const uint64_t parts[] = {veto, owner, subject};
    return XXH3_64bits(parts, sizeof parts);
}

static uint64_t hash_of_place(uint64_t origin, uint32_t subject, slice_t path)
{
    return XXH3_64bits_withSeed(path.data, path.size, hash_of_veto(VETO_ON_ROUTE, origin, subject));
}

void vetoes_add(vetoes_t *vetoes, veto_term_t term, veto_t veto, uint64_t owner, uint32_t subject)
{
    insert(term == TERM_LASTING ? &vetoes->owners : &vetoes->passing, hash_of_veto(veto, owner, subject));
}

bool vetoes_have(const vetoes_t *vetoes, veto_t veto, uint64_t owner, uint32_t subject)
{
    return has(vetoes, &vetoes->owners, hash_of_veto(veto, owner, subject));
}

void vetoes_add_at(vetoes_t *vetoes, veto_term_t term, uint64_t origin, uint32_t subject, slice_t path)
{
    veto_filter_t *filter = term == TERM_LASTING ? &vetoes->places : &vetoes->passing;
    insert(filter, hash_of_place(origin, subject, path));
    for (unsigned depth = 1; depth <= VETO_DEPTH; depth++)
        insert(filter, hash_of_place(origin, subject, place_folder(path, depth)));
}

bool vetoes_have_at(const vetoes_t *vetoes, uint64_t origin, uint32_t subject, slice_t path_or_folder)
{
    return has(vetoes, &vetoes->places, hash_of_place(origin, subject, path_or_folder));
}

static void turn(vetoes_t *vetoes, nanos_t now)
{
    vetoes->passed = vetoes->passing;
    memset(&vetoes->passing, 0, sizeof vetoes->passing);
    vetoes->turned_at = now;
}

void vetoes_age(vetoes_t *vetoes, nanos_t now)
{
    if (vetoes->places.bits >= MOST_BITS)
        memset(&vetoes->places, 0, sizeof vetoes->places);
    nanos_t age = now - vetoes->turned_at;
    if (age >= 2 * HOUR)
        turn(vetoes, now);
    if (age >= HOUR || vetoes->passing.bits >= MOST_BITS)
        turn(vetoes, now);
}
