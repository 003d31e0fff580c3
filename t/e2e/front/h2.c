#include "t/e2e/front/h2.h"

#include <arpa/inet.h>

enum { FRAME_HEAD_SIZE = 9, FRAME_SIZE = 16384, MOST_FIELDS = 400 };

static uint32_t read_number(const char *bytes, size_t size)
{
    uint32_t number = 0;
    for (size_t i = 0; i < size; i++)
        number = number << 8 | (unsigned char)bytes[i];
    return number;
}

bool h2_send(h2_t *h2, int type, int flags, int id, slice_t payload)
{
    char frame[FRAME_HEAD_SIZE + FRAME_SIZE];
    uint32_t size_and_type = htonl((uint32_t)payload.size << 8 | type), stream = htonl(id);
    memcpy(frame, &size_and_type, 4);
    frame[4] = (char)flags;
    memcpy(frame + 5, &stream, 4);
    slice_put(frame + FRAME_HEAD_SIZE, payload);
    return wire_send(h2->wire, (slice_t){frame, FRAME_HEAD_SIZE + payload.size});
}

bool h2_send_number(h2_t *h2, int type, int id, uint32_t number)
{
    number = htonl(number);
    return h2_send(h2, type, 0, id, (slice_t){(const char *)&number, sizeof number});
}

static void end(void *context)
{
    h2_t *h2 = context;
    nghttp2_hd_deflate_del(h2->deflater);
    nghttp2_hd_inflate_del(h2->inflater);
    buffer_free(&h2->block);
}

h2_t *h2_start(wire_t *wire)
{
    h2_t *h2 = scratch(sizeof *h2);
    h2->wire = wire;
    h2->next_id = 1;
    h2->goaway = H2_NONE;
    h2->window = NGHTTP2_INITIAL_CONNECTION_WINDOW_SIZE;
    nghttp2_hd_deflate_new(&h2->deflater, NGHTTP2_DEFAULT_HEADER_TABLE_SIZE);
    nghttp2_hd_inflate_new(&h2->inflater);
    at_end(TEARDOWN_CLIENTS, end, h2);
    raw_send(wire, NGHTTP2_CLIENT_MAGIC);
    h2_send(h2, NGHTTP2_SETTINGS, 0, 0, SLICE(""));
    h2_sync(h2);
    return h2;
}

h2_t *h2_connect(rig_t *rig)
{
    return h2_start(raw_connect(rig));
}

void h2_send_fields(h2_t *h2, int id, bool ends_stream, const char *fields)
{
    nghttp2_nv pairs[MOST_FIELDS];
    size_t count = 0;
    for (slice_t rest = slice_of(fields); rest.size && count < MOST_FIELDS; count++) {
        slice_t value = slice_split(&rest, '\n');
        slice_t name = slice_split(&value, ' ');
        pairs[count] = (nghttp2_nv){(uint8_t *)name.data, (uint8_t *)value.data, name.size, value.size, 0};
    }
    size_t room = nghttp2_hd_deflate_bound(h2->deflater, pairs, count);
    char *space = scratch(room);
    slice_t block = {space, nghttp2_hd_deflate_hd(h2->deflater, (uint8_t *)space, room, pairs, count)};
    for (int type = NGHTTP2_HEADERS; block.size; type = NGHTTP2_CONTINUATION) {
        slice_t part = slice_first(block, MIN(block.size, FRAME_SIZE));
        block = slice_after(block, part.size);
        int flags = (ends_stream && type == NGHTTP2_HEADERS ? NGHTTP2_FLAG_END_STREAM : 0) |
                    (block.size ? 0 : NGHTTP2_FLAG_END_HEADERS);
        h2_send(h2, type, flags, id, part);
    }
}

int h2_take_id(h2_t *h2)
{
    h2->next_id += 2;
    return h2->next_id - 2;
}

int h2_open(h2_t *h2, const char *method, const char *path, const char *fields)
{
    int id = h2_take_id(h2);
    h2_send_fields(h2, id, strcmp(method, "GET") == 0,
                   formatted(":method %s\n:scheme http\n:authority site.test\n:path %s\n%s", method, path, fields));
    return id;
}

h2_stream_t *h2_stream(h2_t *h2, int id)
{
    if (id / 2 >= H2_MOST_STREAMS)
        fail_test("Too many streams");
    h2_stream_t *stream = &h2->streams[id / 2];
    if (!stream->response)
        *stream = (h2_stream_t){.response = message_create(), .reset = H2_NONE};
    return stream;
}

/* As HTTP/1 would have it, which is how the rig's assertions read a head. */
static const char *inflate_block(h2_t *h2)
{
    buffer_t text = {0};
    slice_t block = buffer_slice(&h2->block);
    for (int flags = 0; !(flags & NGHTTP2_HD_INFLATE_FINAL);) {
        nghttp2_nv pair;
        ssize_t used = nghttp2_hd_inflate_hd2(h2->inflater, &pair, &flags, (const uint8_t *)block.data, block.size, 1);
        if (used < 0)
            fail_test("A header block is malformed");
        block = slice_after(block, used);
        if (flags & NGHTTP2_HD_INFLATE_EMIT && pair.name[0] == ':')
            buffer_printf(&text, "HTTP/1.1 %s \r\n", pair.value);
        else if (flags & NGHTTP2_HD_INFLATE_EMIT)
            buffer_printf(&text, "%s: %s\r\n", pair.name, pair.value);
    }
    nghttp2_hd_inflate_end_headers(h2->inflater);
    buffer_free(&h2->block);
    const char *lines = formatted("%.*s\r\n", SLICE_ARGS(buffer_slice(&text)));
    buffer_free(&text);
    return lines;
}

static void on_fields(h2_t *h2, message_t *response, int type, int flags, slice_t payload)
{
    if (type == NGHTTP2_HEADERS)
        h2->block_ends_stream = flags & NGHTTP2_FLAG_END_STREAM;
    buffer_append(&h2->block, payload);
    if (!(flags & NGHTTP2_FLAG_END_HEADERS))
        return;
    if (response->has_head)
        response->trailers = inflate_block(h2);
    else
        message_set_head(response, inflate_block(h2));
    if (h2->block_ends_stream)
        message_end(response, NULL);
}

static void on_stream_frame(h2_t *h2, int type, int flags, int id, slice_t payload)
{
    h2_stream_t *stream = h2_stream(h2, id);
    if (type == NGHTTP2_HEADERS || type == NGHTTP2_CONTINUATION) {
        on_fields(h2, stream->response, type, flags, payload);
    } else if (type == NGHTTP2_WINDOW_UPDATE) {
        stream->window += read_number(payload.data, 4);
    } else if (type == NGHTTP2_RST_STREAM) {
        stream->reset = read_number(payload.data, 4);
        if (!stream->response->has_ended)
            message_end(stream->response, "the stream was reset");
    } else if (type == NGHTTP2_DATA) {
        message_append(stream->response, payload);
        if (payload.size)
            h2_send_number(h2, NGHTTP2_WINDOW_UPDATE, 0, payload.size);
        if (flags & NGHTTP2_FLAG_END_STREAM)
            message_end(stream->response, NULL);
        else if (payload.size && !h2->holds_window)
            h2_send_number(h2, NGHTTP2_WINDOW_UPDATE, id, payload.size);
    }
}

static void on_connection_frame(h2_t *h2, int type, int flags, slice_t payload)
{
    if (type == NGHTTP2_GOAWAY) {
        h2->goaway = read_number(payload.data + 4, 4);
    } else if (type == NGHTTP2_WINDOW_UPDATE) {
        h2->window += read_number(payload.data, 4);
    } else if (type == NGHTTP2_PING) {
        h2->pings_answered++;
    } else if (type == NGHTTP2_SETTINGS && !(flags & NGHTTP2_FLAG_ACK)) {
        for (size_t at = 0; at < payload.size; at += 6)
            h2->settings[read_number(payload.data + at, 2) % COUNT_OF(h2->settings)] =
                read_number(payload.data + at + 2, 4);
        h2_send(h2, NGHTTP2_SETTINGS, NGHTTP2_FLAG_ACK, 0, SLICE(""));
    }
}

static bool fill(h2_t *h2, size_t size)
{
    while (h2->wire->input.size < size && wire_fill(h2->wire))
        continue;
    if (h2->wire->timed_out)
        fail_test("Waited in vain for a frame");
    return h2->wire->input.size >= size;
}

bool h2_pump(h2_t *h2)
{
    buffer_t *input = &h2->wire->input;
    if (!fill(h2, FRAME_HEAD_SIZE) || !fill(h2, FRAME_HEAD_SIZE + read_number(buffer_slice(input).data, 3)))
        return false;
    const char *frame = buffer_slice(input).data;
    slice_t payload = {frame + FRAME_HEAD_SIZE, read_number(frame, 3)};
    int id = (int)read_number(frame + 5, 4);
    if (id)
        on_stream_frame(h2, frame[3], frame[4], id, payload);
    else
        on_connection_frame(h2, frame[3], frame[4], payload);
    buffer_consume(input, FRAME_HEAD_SIZE + payload.size);
    return true;
}

message_t *h2_await(h2_t *h2, int id)
{
    message_t *response = h2_stream(h2, id)->response;
    h2_until(h2, response->has_ended);
    return response;
}

void h2_sync(h2_t *h2)
{
    int answered = h2->pings_answered;
    h2_send(h2, NGHTTP2_PING, 0, 0, SLICE("12345678"));
    h2_until(h2, h2->pings_answered > answered);
}

size_t h2_upload(h2_t *h2, int id, size_t size)
{
    enum { MOST_IDLE_ROUNDS = 20 };
    h2_stream_t *stream = h2_stream(h2, id);
    for (int idle_rounds = 0;
         idle_rounds < MOST_IDLE_ROUNDS && stream->sent < (long)size && stream->reset == H2_NONE;) {
        long window = h2->settings[NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE] + stream->window - stream->sent;
        long count = MIN(MIN(window, h2->window), MIN((long)size - stream->sent, FRAME_SIZE));
        if (count <= 0) {
            real_sleep(idle_rounds++ * MILLISECOND);
            h2_sync(h2);
            continue;
        }
        char block[FRAME_SIZE];
        pattern_fill(block, stream->sent, count);
        h2_send(h2, NGHTTP2_DATA, 0, id, (slice_t){block, count});
        stream->sent += count;
        h2->window -= count;
        idle_rounds = 0;
    }
    return stream->sent;
}

void h2_await_close(h2_t *h2)
{
    while (h2_pump(h2))
        continue;
}
