#include "proxy/origin/http2_response.h"

#include "proxy/base/text.h"
#include "proxy/origin/pool.h"
#include "proxy/origin/room.h"

/* What HTTP/1 spends on a line besides its name and value, so that the limit means the same on both. */
enum { LINE_OVERHEAD = sizeof ": \r\n" - 1 };

/* Returns whether it is valid. */
static bool take_field(origin_call_t *call, slice_t name, slice_t value)
{
    call_stream_t *stream = &call->stream;
    field_id_t id = field_id_of(name);
    if (call->heard == HEARD_HEAD) {
        if (!fields_may_trail(name))
            return true;
    } else if (slice_equal(name, SLICE(":status"))) {
        uint64_t status = 0;
        text_to_number(value, &status);
        stream->head.status = (unsigned)status;
        return status >= 100;
    } else if (id == FIELD_CONTENT_LENGTH) {
        return text_to_number(value, &stream->length);
    }
    field_t field = {id, arena_copy(&stream->arena, name), arena_copy(&stream->arena, value)};
    fields_append(&stream->head.fields, &stream->arena, field);
    return true;
}

static int on_field(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name, size_t name_size,
                    const uint8_t *value, size_t value_size, uint8_t flags, void *context)
{
    (void)flags, (void)context;
    origin_call_t *call = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
    if (!call)
        return 0;
    if (call->heard < HEARD_HEAD)
        call->heard = HEARD_PART_OF_HEAD;
    call->stream.head_size += name_size + value_size + LINE_OVERHEAD;
    if (call->stream.head_size > call->client->origins->conf->limits.response_head)
        call_fail(call, ORIGIN_MALFORMED, "the response's head is larger than limits.response_head");
    else if (!take_field(call, (slice_t){(const char *)name, name_size},
                         text_trim((slice_t){(const char *)value, value_size})))
        call_fail(call, ORIGIN_MALFORMED, "the response has an invalid status or Content-Length");
    return 0;
}

static void take_head(origin_call_t *call)
{
    call_stream_t *stream = &call->stream;
    fields_remove_hop_by_hop(&stream->head.fields);
    if (stream->head.status >= 200) {
        stream->left = stream->length;
        call_deliver_head(call, &stream->head, stream->length);
    } else if (++stream->interims > RESPONSE_MAX_INTERIMS) {
        call_fail(call, ORIGIN_MALFORMED, "too many interim responses");
    } else {
        call_deliver_interim(call, &stream->head);
    }
    arena_free(&stream->arena);
    stream->head = (response_head_t){0};
    stream->head_size = 0;
    stream->length = LENGTH_UNKNOWN;
}

/* The last byte of a declared length is held back until END_STREAM, which may come in a later frame or never. Otherwise
 * a client could get a complete body from a stream that then fails. */
static void take_data(origin_call_t *call, slice_t bytes)
{
    call_stream_t *stream = &call->stream;
    if (stream->left != LENGTH_UNKNOWN) {
        if (bytes.size > stream->left) {
            call_fail(call, ORIGIN_MALFORMED, "the response's body is longer than its Content-Length");
            return;
        }
        stream->left -= bytes.size;
        stream->holds_last_byte = stream->left == 0;
        if (stream->holds_last_byte)
            stream->last_byte = bytes.data[--bytes.size];
    }
    if (bytes.size)
        call_deliver_data(call, bytes);
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *data, size_t size, void *context)
{
    (void)flags, (void)context;
    nghttp2_session_consume_connection(session, size);
    origin_call_t *call = nghttp2_session_get_stream_user_data(session, id);
    if (!call || !size)
        return 0;
    if (call->heard != HEARD_HEAD || !call->stream.may_have_body) {
        call_fail(call, ORIGIN_MALFORMED, "the response has a body where none belongs");
        return 0;
    }
    call_progressed(call);
    take_data(call, (slice_t){(const char *)data, size});
    return 0;
}

bool http2_response_grant_window(nghttp2_session *session, const origin_call_t *call)
{
    int32_t id = call->stream.id, wanted = (int32_t)call_room(call, HTTP2_MOST_WINDOW);
    int32_t open = nghttp2_session_get_stream_local_window_size(session, id);
    if (call->is_paused || call->is_over || open < 0 || open > wanted / 2)
        return false;
    return nghttp2_submit_window_update(session, NGHTTP2_FLAG_NONE, id, wanted - open) == 0;
}

/* A stream can be given more window only once its request has gone. */
static int on_frame_sent(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    (void)context;
    const origin_call_t *call = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
    if (call && call->room && frame->hd.type == NGHTTP2_HEADERS)
        http2_response_grant_window(session, call);
    return 0;
}

void http2_response_take_frame(nghttp2_session *session, origin_call_t *call, const nghttp2_frame *frame)
{
    call_stream_t *stream = &call->stream;
    if (frame->hd.type != NGHTTP2_HEADERS && frame->hd.type != NGHTTP2_DATA)
        return;
    stream->origin_has_ended = frame->hd.flags & NGHTTP2_FLAG_END_STREAM;
    if (frame->hd.type == NGHTTP2_HEADERS && call->heard < HEARD_HEAD) {
        stream->may_have_body = call->request.head->method != METHOD_HEAD && status_allows_body(stream->head.status);
        take_head(call);
        if (!call->is_over)
            call_progressed(call);
    }
    if (!stream->origin_has_ended) {
        http2_response_grant_window(session, call);
        return;
    }
    if (stream->holds_last_byte)
        call_deliver_data(call, (slice_t){&stream->last_byte, 1});
    if (!call->is_over)
        call_finish(call, &stream->head.fields);
}

static int on_invalid_frame(nghttp2_session *session, const nghttp2_frame *frame, int error, void *context)
{
    (void)context;
    origin_call_t *call = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
    if (call)
        call_fail(call, ORIGIN_MALFORMED, nghttp2_strerror(error));
    return 0;
}

void http2_response_set_callbacks(nghttp2_session_callbacks *callbacks)
{
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_field);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, on_frame_sent);
    nghttp2_session_callbacks_set_on_invalid_frame_recv_callback(callbacks, on_invalid_frame);
}
