/* An HTTP/2 client that sends exactly the frames it is told to, and reads only while a test waits for something. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "t/e2e/rig/rig.h"

/* A request with this field is streamed to the origin at once, even if it has no length. */
#define H2_STREAMING "content-type application/grpc"

enum { H2_MOST_STREAMS = 8192, H2_NONE = -1 };

typedef struct {
    message_t *response;
    long reset;  /* the code of the RST_STREAM that came, or H2_NONE */
    long window; /* what the server's WINDOW_UPDATEs have added */
    long sent;   /* by `h2_upload` */
} h2_stream_t;

typedef struct {
    wire_t *wire;
    nghttp2_hd_deflater *deflater;
    nghttp2_hd_inflater *inflater;
    buffer_t block;
    bool block_ends_stream;
    int next_id;
    bool holds_window; /* gives no window back for the data that it reads */
    long goaway;       /* the code, or H2_NONE */
    int pings_answered;
    long window; /* what is left of the connection's, for `h2_upload` */
    long settings[NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES + 1];
    h2_stream_t streams[H2_MOST_STREAMS];
} h2_t;

/* By prior knowledge, on a connection to the first listener or on a given one. */
h2_t *h2_connect(rig_t *rig);
h2_t *h2_start(wire_t *wire);

/* Returns false once the server has closed the connection. */
bool h2_send(h2_t *h2, int type, int flags, int id, slice_t payload);
bool h2_send_number(h2_t *h2, int type, int id, uint32_t number);
/* Fields are lines of "name value". They go as HEADERS, and CONTINUATION if need be. */
void h2_send_fields(h2_t *h2, int id, bool ends_stream, const char *fields);
/* Opens a stream with the usual pseudo-fields and then `fields`, and returns its id. Only a GET ends it. */
int h2_open(h2_t *h2, const char *method, const char *path, const char *fields);
int h2_take_id(h2_t *h2);

h2_stream_t *h2_stream(h2_t *h2, int id);
/* Sends the stream's body until it has `size` bytes, or the windows stay closed. Returns how many it has. */
size_t h2_upload(h2_t *h2, int id, size_t size);
/* Reads one frame. Returns false if the connection has ended. */
bool h2_pump(h2_t *h2);
#define h2_until(h2, condition) \
    while (!(condition))        \
        if (!h2_pump(h2))       \
    fail_test("The connection ended before %s", #condition)
/* Until the stream has ended or been reset. */
message_t *h2_await(h2_t *h2, int id);
/* Returns once the server has read all that was sent, by way of a PING. */
void h2_sync(h2_t *h2);
void h2_await_close(h2_t *h2);
