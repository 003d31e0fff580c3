/* Reads one HTTP/1 response from bytes that arrive in any pieces (RFC 9112). It does no I/O, refuses whatever two
 * readers might frame differently, and mends what else it may. The body comes out with its transfer codings undone. */
#pragma once

#include "proxy/http/chunked.h"
#include "proxy/http/head.h"
#include "proxy/origin/transfer_coding.h"
#include "store/base/nanos.h"

enum { RESPONSE_MAX_INTERIMS = 100 };

typedef enum {
    RESPONSE_MORE,    /* the input is used up */
    RESPONSE_INTERIM, /* `head` is a 1xx other than 101 */
    RESPONSE_HEAD,    /* `head` and `length` */
    RESPONSE_DATA,    /* `data`, which is not empty */
    RESPONSE_END,     /* `trailers`; what is left of the input lies past the response */
    RESPONSE_MALFORMED,
} response_event_t;

typedef enum { FRAMING_UNKNOWN, FRAMING_LENGTH, FRAMING_CHUNKED, FRAMING_CLOSE } response_framing_t;

/* What an origin has answered in, if that is not HTTP/1. */
typedef enum { SPOKEN_UNKNOWN, SPOKEN_HTTP2, SPOKEN_TLS } spoken_t;

typedef struct {
    /* The caller sets these, and zeroes the rest. */
    size_t head_limit;
    bool answers_head, may_switch;

    response_framing_t framing;
    bool persists;      /* whether the origin will take another request on the connection */
    nanos_t keep_alive; /* for how long, or 0 if it did not say */
    const char *fault;  /* why the response is malformed */
    spoken_t spoken;
    transfer_decoder_t *decoder; /* if there is one, a little input can make a great deal of data */

    unsigned interims;
    uint64_t left;
    buffer_t partial_head;
    bool partial_head_is_spent, has_coded_bytes;
    chunked_t chunks;
} response_reader_t;

/* It points into the input, the arena and the reader, and lasts until the next read. */
typedef struct {
    response_head_t head; /* without Content-Length and hop-by-hop fields, though a 101 keeps Upgrade */
    uint64_t length;
    slice_t data;
    fields_t trailers;
} response_piece_t;

/* Takes the next piece off `input`. Call it again until it answers MORE, END or MALFORMED. A response with
 * FRAMING_CLOSE, as a 101 has, never ends here. */
response_event_t response_reader_next(response_reader_t *reader, slice_t *input, arena_t *arena,
                                      response_piece_t *piece);
/* After RESPONSE_MORE: whether the response is whole if the connection now closes in good order. */
bool response_reader_ends_at_close(const response_reader_t *reader);
/* Leaves it zeroed. */
void response_reader_free(response_reader_t *reader);
