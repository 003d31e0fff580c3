/* Writes an exchange's response as HTTP/1. The body goes to the socket from where it lies. */
#pragma once

#include "proxy/front/client_exchange.h"
#include "proxy/http/chunked.h"
#include "proxy/net/stream.h"

typedef enum {
    FRAMING_UNDECIDED,
    FRAMING_BY_LENGTH,
    FRAMING_CHUNKED,
    FRAMING_BY_CLOSE,
    FRAMING_TUNNEL
} http1_framing_t;

/* Zero it for each response, and set `keep_alive`. */
typedef struct {
    bool keep_alive; /* may be cleared at any time, and is if the response can only end by closing */
    http1_framing_t framing;
    /* What is still to write, in this order, with the chunk's data before `suffix`. */
    slice_t head, prefix, suffix;
    uint64_t chunk_left;
    bool has_last_chunk;
    char size_line[CHUNKED_SIZE_LINE_SIZE];
} http1_response_t;

typedef enum {
    SEND_PAUSED,  /* until the stream takes more or the handler has more */
    SEND_YIELDED, /* there is more to write, but the other connections should be served first */
    SEND_DONE,
    SEND_CUT,    /* all that there is has been written, and it is not the whole body */
    SEND_BROKEN, /* the connection has failed */
} send_result_t;

send_result_t http1_response_send(http1_response_t *response, exchange_t *exchange, stream_t *stream);
