/* The chunked transfer coding (RFC 9112, section 7.1). The decoder is strict, since two readers that disagree about
 * where a body ends are how requests are smuggled: libh2o's takes bare line feeds and anything after a chunk's size. */
#pragma once

#include "proxy/base/buffer.h"
#include "proxy/http/fields.h"

enum { CHUNKED_MAX_TRAILER_SIZE = 16 * 1024, CHUNKED_SIZE_LINE_SIZE = 16 + 2 };

typedef enum { CHUNKED_MORE, CHUNKED_ENDED, CHUNKED_MALFORMED } chunked_result_t;

/* A zeroed decoder is ready for a body. */
typedef struct {
    int state;
    uint64_t left;    /* of the chunk's data; while its size is read, the size so far */
    size_t line_size; /* of the size line so far */
    buffer_t trailer;
} chunked_t;

/* Takes bytes off `input` up to the end of the next run of data, which it leaves in `data` (perhaps empty).
 * Call it again while there is input and it answers CHUNKED_MORE. */
chunked_result_t chunked_decode(chunked_t *decoder, slice_t *input, slice_t *data);
/* After CHUNKED_ENDED: copies out the trailer fields that may be passed on. Returns false if they are malformed. */
bool chunked_trailers(const chunked_t *decoder, fields_t *trailers, arena_t *arena);
/* Leaves the decoder ready for another body. */
void chunked_reset(chunked_t *decoder);

/* Writes the line that opens a chunk, at most CHUNKED_SIZE_LINE_SIZE bytes, and returns the place after it. */
char *chunked_put_size(char *out, uint64_t size);
/* The last chunk, the trailer fields and the empty line. */
slice_t chunked_ending(const fields_t *trailers, arena_t *arena);
