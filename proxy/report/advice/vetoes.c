#include "proxy/report/advice/vetoes.h"

#include <xxhash.h>

#include "proxy/report/advice/place.h"

enum { BITS = VETO_WORDS * 64, PROBES = 3, PROBE_BITS = 20, MOST_PLACE_BITS = BITS / 4 };

/* Returns how many of its bits were not set before. */
static size_t insert(uint64_t *filter, uint64_t hash)
{
    size_t added = 0;
    for (unsigned probe = 0; probe < PROBES; probe++, hash >>= PROBE_BITS) {
        uint64_t *word = &filter[hash % BITS / 64], bit = UINT64_C(1) << hash % 64;
        added += !(*word & bit);
        *word |= bit;
    }
    return added;
}

static bool contains(const uint64_t *filter, uint64_t hash)
{
    for (unsigned probe = 0; probe < PROBES; probe++, hash >>= PROBE_BITS)
        if (!(filter[hash % BITS / 64] >> hash % 64 & 1))
            return false;
    return true;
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

void vetoes_add(vetoes_t *vetoes, veto_t veto, uint64_t owner, uint32_t subject)
{
    insert(vetoes->owners, hash_of_veto(veto, owner, subject));
}

bool vetoes_have(const vetoes_t *vetoes, veto_t veto, uint64_t owner, uint32_t subject)
{
    return contains(vetoes->owners, hash_of_veto(veto, owner, subject));
}

void vetoes_add_at(vetoes_t *vetoes, uint64_t origin, uint32_t subject, slice_t path)
{
    vetoes->place_bits += insert(vetoes->places, hash_of_place(origin, subject, path));
    for (unsigned depth = 1; depth <= VETO_DEPTH; depth++)
        vetoes->place_bits += insert(vetoes->places, hash_of_place(origin, subject, place_folder(path, depth)));
}

bool vetoes_have_at(const vetoes_t *vetoes, uint64_t origin, uint32_t subject, slice_t path_or_folder)
{
    return contains(vetoes->places, hash_of_place(origin, subject, path_or_folder));
}

void vetoes_forget_places_if_full(vetoes_t *vetoes)
{
    if (vetoes->place_bits < MOST_PLACE_BITS)
        return;
    memset(vetoes->places, 0, sizeof vetoes->places);
    vetoes->place_bits = 0;
}
