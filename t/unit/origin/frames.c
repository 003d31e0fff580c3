#include "t/unit/origin/frames.h"

#include <arpa/inet.h>

enum { FRAME_HEAD_SIZE = 9, LONG_LENGTH = 127 };

static void put_number(buffer_t *out, uint32_t number)
{
    number = htonl(number);
    buffer_append(out, (slice_t){(const char *)&number, sizeof number});
}

static void put_byte(buffer_t *out, unsigned byte)
{
    buffer_append(out, (slice_t){&(char){(char)byte}, 1});
}

static uint32_t number_at(const char *bytes)
{
    uint32_t number;
    memcpy(&number, bytes, sizeof number);
    return ntohl(number);
}

void frames_send(framer_t framer, frame_t frame)
{
    buffer_t out = {0};
    put_number(&out, frame.payload.size << 8 | frame.type);
    put_byte(&out, frame.flags);
    put_number(&out, frame.stream);
    buffer_append(&out, frame.payload);
    peer_write(framer.fixture, framer.socket, buffer_slice(&out));
    buffer_free(&out);
}

static void send_built(framer_t framer, uint8_t type, uint8_t flags, int32_t stream, buffer_t *payload)
{
    frames_send(framer, (frame_t){type, flags, stream, buffer_slice(payload)});
    buffer_free(payload);
}

framer_t frames_accept(origin_fixture_t *fixture, uint32_t max_streams)
{
    framer_t framer = {fixture, peer_accept(fixture, fixture->listeners[0])};
    peer_expect(fixture, framer.socket, NGHTTP2_CLIENT_MAGIC);
    buffer_t settings = {0};
    put_byte(&settings, 0);
    put_byte(&settings, NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS);
    put_number(&settings, max_streams);
    send_built(framer, NGHTTP2_SETTINGS, 0, 0, &settings);
    frames_await(framer, NGHTTP2_SETTINGS);
    frames_send(framer, (frame_t){.type = NGHTTP2_SETTINGS, .flags = NGHTTP2_FLAG_ACK});
    return framer;
}

/* RFC 7541, sections 5.1 and 5.2. */
static void put_string(buffer_t *out, slice_t text)
{
    put_byte(out, MIN(text.size, LONG_LENGTH));
    if (text.size >= LONG_LENGTH) {
        size_t rest = text.size - LONG_LENGTH;
        for (; rest > LONG_LENGTH; rest >>= 7)
            put_byte(out, rest | 0x80);
        put_byte(out, rest);
    }
    buffer_append(out, text);
}

void frames_send_fields(framer_t framer, int32_t stream, uint8_t flags, const char *lines)
{
    buffer_t block = {0};
    for (slice_t rest = slice_of(lines); rest.size;) {
        slice_t line = slice_split(&rest, '\n');
        put_byte(&block, 0);
        put_string(&block, slice_split(&line, ' '));
        put_string(&block, line);
    }
    send_built(framer, NGHTTP2_HEADERS, flags | NGHTTP2_FLAG_END_HEADERS, stream, &block);
}

void frames_send_data(framer_t framer, int32_t stream, uint8_t flags, const char *text)
{
    frames_send(framer, (frame_t){NGHTTP2_DATA, flags, stream, slice_of(text)});
}

void frames_send_number(framer_t framer, uint8_t type, int32_t stream, uint32_t number)
{
    buffer_t payload = {0};
    put_number(&payload, number);
    send_built(framer, type, 0, stream, &payload);
}

void frames_send_goaway(framer_t framer, int32_t last_stream)
{
    buffer_t payload = {0};
    put_number(&payload, last_stream);
    put_number(&payload, NGHTTP2_NO_ERROR);
    send_built(framer, NGHTTP2_GOAWAY, 0, 0, &payload);
}

frame_t frames_read(framer_t framer)
{
    const char *head = peer_read(framer.fixture, framer.socket, FRAME_HEAD_SIZE).data;
    return (frame_t){head[3], head[4], (int32_t)number_at(head + 5),
                     peer_read(framer.fixture, framer.socket, number_at(head) >> 8)};
}

frame_t frames_await(framer_t framer, uint8_t type)
{
    for (;;) {
        frame_t frame = frames_read(framer);
        if (frame.type == type)
            return frame;
    }
}

uint32_t frames_number(frame_t frame)
{
    return number_at(frame.payload.data);
}

static void decode_block(nghttp2_hd_inflater *inflater, slice_t block, buffer_t *lines)
{
    for (int flags = 0; !(flags & NGHTTP2_HD_INFLATE_FINAL);) {
        nghttp2_nv pair;
        ssize_t used = nghttp2_hd_inflate_hd2(inflater, &pair, &flags, (const uint8_t *)block.data, block.size, 1);
        assert_true(used >= 0);
        block = slice_after(block, used);
        if (flags & NGHTTP2_HD_INFLATE_EMIT)
            buffer_printf(lines, "%s %s\n", pair.name, pair.value);
    }
    nghttp2_hd_inflate_end_headers(inflater);
}

slice_t frames_decode(framer_t framer, const frame_t *frames, size_t count)
{
    nghttp2_hd_inflater *inflater;
    assert_int_equal(nghttp2_hd_inflate_new(&inflater), 0);
    buffer_t lines = {0};
    for (size_t i = 0; i < count; i++)
        decode_block(inflater, frames[i].payload, &lines);
    nghttp2_hd_inflate_del(inflater);
    slice_t text = arena_copy(&framer.fixture->arena, buffer_slice(&lines));
    buffer_free(&lines);
    return text;
}
