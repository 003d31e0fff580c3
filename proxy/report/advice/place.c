#include "proxy/report/advice/place.h"

#include <xxhash.h>

#include "proxy/base/memory.h"
#include "proxy/rules/target.h"

static uint8_t append(place_url_t *place, slice_t text, size_t most)
{
    place->is_cut |= text.size > most;
    text = slice_first(text, MIN(text.size, most));
    slice_put(place->text + place->size, text);
    return place->size += (uint8_t)text.size;
}

void place_set(place_url_t *place, const request_head_t *request)
{
    place->size = 0;
    place->is_cut = false;
    place->host_at = append(place, request->secure ? SLICE("https://") : SLICE("http://"), PLACE_SIZE);
    place->path_at = append(place, request->host, PLACE_SIZE / 2);
    append(place, rules_target_path(request->target), PLACE_SIZE - place->size);
}

slice_t place_folder(slice_t path, unsigned depth)
{
    for (size_t i = 1; i < path.size; i++)
        if (path.data[i] == '/' && --depth == 0)
            return slice_first(path, i + 1);
    return path;
}

uint64_t place_hash(slice_t text)
{
    return XXH3_64bits(text.data, text.size);
}
