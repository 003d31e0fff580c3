/* An HTTP/2 origin on the fixture, frame by frame, so that it can break any rule. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "t/unit/origin/fixture.h"

typedef struct {
    origin_fixture_t *fixture;
    int socket;
} framer_t;

typedef struct {
    uint8_t type, flags;
    int32_t stream;
    slice_t payload;
} frame_t;

/* Accepts a connection at the first server and sends its settings. */
framer_t frames_accept(origin_fixture_t *fixture, uint32_t max_streams);

void frames_send(framer_t framer, frame_t frame);
/* `lines` is "name value\n" for each field. */
void frames_send_fields(framer_t framer, int32_t stream, uint8_t flags, const char *lines);
void frames_send_data(framer_t framer, int32_t stream, uint8_t flags, const char *text);
/* RST_STREAM or WINDOW_UPDATE. */
void frames_send_number(framer_t framer, uint8_t type, int32_t stream, uint32_t number);
void frames_send_goaway(framer_t framer, int32_t last_stream);

frame_t frames_read(framer_t framer);
/* Skips frames up to one of that type. */
frame_t frames_await(framer_t framer, uint8_t type);
uint32_t frames_number(frame_t frame);
/* The lines of the first HEADERS frames of a connection, in the form above. */
slice_t frames_decode(framer_t framer, const frame_t *frames, size_t count);
