/* A URL without its query, in fixed space. A long one is cut. */
#pragma once

#include "proxy/http/head.h"

enum { PLACE_SIZE = 156 };

typedef struct {
    char text[PLACE_SIZE];
    uint8_t host_at, path_at, size;
    bool is_cut;
} place_url_t;

void place_set(place_url_t *place, const request_head_t *request);

static inline slice_t place_url(const place_url_t *place)
{
    return (slice_t){place->text, place->size};
}

static inline slice_t place_host(const place_url_t *place)
{
    return slice_after((slice_t){place->text, place->path_at}, place->host_at);
}

static inline slice_t place_path(const place_url_t *place)
{
    return slice_after(place_url(place), place->path_at);
}

/* The path up to the slash that ends its `depth`th folder, or all of it if it has fewer. */
slice_t place_folder(slice_t path, unsigned depth);

uint64_t place_hash(slice_t text);

/* "/blog/" for "/blog/2026/a", and "/about" for "/about". */
static inline slice_t place_section(slice_t path)
{
    return place_folder(path, 1);
}
