#include "proxy/origin/http2_client.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/http/http2_io.h"
#include "proxy/origin/dial.h"
#include "proxy/origin/http2_response.h"
#include "proxy/origin/room.h"

enum {
    CONNECTION_WINDOW = POOL_MAX_STREAMS * HTTP2_MOST_WINDOW,
    /* The pseudo-fields, Content-Length and TE. */
    ADDED_FIELDS = 6,
    STACK_SPACE = 4096,
};

typedef struct http2_state {
    connection_t *connection;
    nghttp2_session *session;
    task_t flush; /* frames are only ever sent from here, outside nghttp2's callbacks and in batches */
    bool has_settings, is_resting;
    bool wants_http1; /* as GOAWAY said */
    size_t streams_at_goaway;
    int32_t last_served_stream; /* as GOAWAY gave it, or 0 */
} http2_state_t;

static void flush_soon(connection_t *connection)
{
    loop_defer(connection->stream.loop, &connection->http2->flush);
}

static size_t stream_limit(const connection_t *connection)
{
    uint32_t limit =
        nghttp2_session_get_remote_settings(connection->http2->session, NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS);
    return MAX(MIN(limit, POOL_MAX_STREAMS), 1);
}

static bool has_room(const connection_t *connection)
{
    return connection->call_count < stream_limit(connection) &&
           nghttp2_session_check_request_allowed(connection->http2->session);
}

static ssize_t read_upload(nghttp2_session *session, int32_t id, uint8_t *out, size_t room, uint32_t *flags,
                           nghttp2_data_source *source, void *context)
{
    (void)source, (void)context;
    origin_call_t *call = nghttp2_session_get_stream_user_data(session, id);
    if (!call)
        return NGHTTP2_ERR_DEFERRED;
    upload_t *upload = call->request.upload;
    slice_t data = upload_peek(upload);
    size_t size = MIN(data.size, room);
    slice_put((char *)out, slice_first(data, size));
    if (size)
        upload_consume(upload, size);
    if (upload_is_drained(upload)) {
        arena_t arena = {0};
        http2_end_data(session, id, &upload->trailers, &arena, flags);
        arena_free(&arena);
        call->upload_state = UPLOAD_DONE;
    } else {
        call->upload_state = size < data.size ? UPLOAD_HELD_BY_ORIGIN : UPLOAD_HELD_BY_CLIENT;
    }
    call_progressed(call);
    return size || call->upload_state == UPLOAD_DONE ? (ssize_t)size : NGHTTP2_ERR_DEFERRED;
}

/* Returns the stream's number, or an error of nghttp2's. */
static int32_t submit(connection_t *connection, origin_call_t *call, arena_t *arena)
{
    const request_head_t *head = call->request.head;
    const upload_t *upload = call->request.upload;
    nghttp2_nv *pairs = arena_alloc(arena, (head->fields.count + ADDED_FIELDS) * sizeof *pairs), *out = pairs;
    *out++ = http2_pair(SLICE(":method"), head->method_name);
    *out++ = http2_pair(SLICE(":scheme"), connection->stream.tls ? SLICE("https") : SLICE("http"));
    *out++ = http2_pair(SLICE(":authority"), head->host.size ? head->host : slice_of(call->server->conf->host));
    *out++ = http2_pair(SLICE(":path"), head->target);
    out = http2_put_fields(out, &head->fields);
    char digits[TEXT_NUMBER_SIZE];
    if (upload && upload->length != LENGTH_UNKNOWN)
        *out++ = http2_pair(SLICE("content-length"),
                            (slice_t){digits, (size_t)(text_put_number(digits, upload->length) - digits)});
    if (call->request.accepts_trailers)
        *out++ = http2_pair(SLICE("te"), SLICE("trailers"));
    nghttp2_data_provider body = {.read_callback = read_upload};
    return nghttp2_submit_request(connection->http2->session, NULL, pairs, (size_t)(out - pairs), upload ? &body : NULL,
                                  call);
}

static bool has_something_to_send(const upload_t *upload)
{
    return upload_peek(upload).size || upload->ended;
}

static void send_more(connection_t *connection, origin_call_t *call)
{
    if (call->upload_state != UPLOAD_HELD_BY_CLIENT || !has_something_to_send(call->request.upload))
        return;
    call->upload_state = UPLOAD_HELD_BY_ORIGIN;
    call_progressed(call);
    nghttp2_session_resume_data(connection->http2->session, call->stream.id);
    flush_soon(connection);
}

static void begin(connection_t *connection, origin_call_t *call)
{
    _Alignas(void *) char space[STACK_SPACE];
    arena_t arena;
    arena_init(&arena, space, sizeof space);
    int32_t id = submit(connection, call, &arena);
    arena_free(&arena);

    arena_free(&call->stream.arena);
    call->stream = (call_stream_t){.id = MAX(id, 0), .length = LENGTH_UNKNOWN};
    connection->http2->is_resting = false;
    flush_soon(connection);
    if (id < 0) {
        connection->is_retired = true;
        call_refused(call, false);
        return;
    }
    if (!call->request.upload)
        call->upload_state = UPLOAD_DONE;
    else if (!has_something_to_send(call->request.upload))
        call->upload_state = UPLOAD_HELD_BY_CLIENT;
    call_progressed(call);
}

static void apply_pause(connection_t *connection, origin_call_t *call)
{
    call_progressed(call);
    if (http2_response_grant_window(connection->http2->session, call))
        flush_soon(connection);
}

/* Always false: window updates show an upload's progress, and the kernel's queue is shared with other calls. */
static bool is_still_sending(connection_t *connection, origin_call_t *call)
{
    (void)connection, (void)call;
    return false;
}

static void leave(connection_t *connection, origin_call_t *call)
{
    if (connection->is_closed)
        return;
    flush_soon(connection);
    int32_t id = call->stream.id;
    if (!id)
        return;
    nghttp2_session *session = connection->http2->session;
    nghttp2_session_set_stream_user_data(session, id, NULL);
    if (!call->stream.origin_has_ended || nghttp2_session_get_stream_local_close(session, id) != 1)
        nghttp2_submit_rst_stream(session, NGHTTP2_FLAG_NONE, id, NGHTTP2_CANCEL);
}

static const transport_t transport = {has_room, begin, send_more, apply_pause, is_still_sending, leave};

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    http2_state_t *state = context;
    origin_call_t *call = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
    if (call) {
        http2_response_take_frame(session, call, frame);
    } else if (frame->hd.type == NGHTTP2_SETTINGS) {
        state->has_settings = true;
    } else if (frame->hd.type == NGHTTP2_GOAWAY) {
        state->connection->is_retired = true;
        state->last_served_stream = frame->goaway.last_stream_id;
        state->streams_at_goaway = state->connection->call_count;
        state->wants_http1 |= frame->goaway.error_code == NGHTTP2_HTTP_1_1_REQUIRED;
    }
    state->connection->is_used |= frame->hd.type == NGHTTP2_HEADERS;
    return 0;
}

/* A call whose response was whole has left by now. */
static int on_stream_closed(nghttp2_session *session, int32_t id, uint32_t error, void *context)
{
    const http2_state_t *state = context;
    origin_call_t *call = nghttp2_session_get_stream_user_data(session, id);
    if (!call)
        return 0;
    call->stream.id = 0;
    if (error == NGHTTP2_HTTP_1_1_REQUIRED || (error == NGHTTP2_REFUSED_STREAM && state->wants_http1))
        call_needs_http1(call);
    else if (error == NGHTTP2_REFUSED_STREAM)
        call_refused(call, state->last_served_stream > 0 && id > state->last_served_stream);
    else if (error == NGHTTP2_PROTOCOL_ERROR || error == NGHTTP2_FLOW_CONTROL_ERROR)
        call_fail(call, ORIGIN_MALFORMED, "the HTTP/2 stream broke the protocol");
    else
        call_fail(call, ORIGIN_CUT, "reset the HTTP/2 stream");
    return 0;
}

static void lose(connection_t *connection, const char *cause)
{
    if (connection->dial) {
        dial_fail(connection, ORIGIN_UNREACHABLE,
                  connection->stream.tls
                      ? "chose HTTP/2, but did not start it; set the origin's protocol to http1"
                      : "did not start HTTP/2; set the origin's protocol to auto, or use https:// if it speaks TLS");
        return;
    }
    connection_close(connection);
    for (origin_call_t *call; (call = connection_first_call(connection));)
        call_dropped(call, cause);
}

static void flush(connection_t *connection)
{
    http2_state_t *state = connection->http2;
    bool has_failed = !http2_flush(state->session, &connection->output, &connection->stream);
    if (connection->stream.broken && connection->call_count) {
        /* What the origin sent before it closed is still to be read, and the read will then fail too. */
        connection->is_retired = true;
    } else if (has_failed ||
               (!nghttp2_session_want_read(state->session) && !nghttp2_session_want_write(state->session))) {
        lose(connection, "the HTTP/2 connection ended");
    } else if (!connection->dial && connection->call_count == 0 && (!state->is_resting || connection->is_retired)) {
        state->is_resting = true;
        connection_keep_idle(connection, 0);
    }
}

static void on_flush(task_t *task)
{
    flush(container_of(task, http2_state_t, flush)->connection);
}

static void on_writable(stream_t *stream)
{
    flush(container_of(stream, connection_t, stream));
}

static origin_call_t *find_movable(const connection_t *connection, bool with_any_method)
{
    list_for_each (link, &connection->calls) {
        origin_call_t *call = container_of(link, origin_call_t, link);
        if (call->heard == HEARD_NOTHING && (with_any_method || method_is_idempotent(call->request.head->method)))
            return call;
    }
    return NULL;
}

/* After GOAWAY with HTTP_1_1_REQUIRED, the origin may have acted on the streams that it did not refuse. So an unsafe
 * request moves only if it is the connection's one stream, and so the cause. */
static void move_to_http1(connection_t *connection)
{
    bool is_alone = connection->http2->streams_at_goaway == 1;
    bool is_dialling = connection->dial != NULL;
    connection->http2->wants_http1 = false;
    pool_prefer_http1(connection->pool);
    if (is_dialling)
        connection_close(connection);
    /* A call that fails may end others, so each search starts afresh. */
    for (origin_call_t *call; (call = find_movable(connection, is_dialling || is_alone));)
        call_needs_http1(call);
}

static void on_readable(stream_t *stream)
{
    connection_t *connection = container_of(stream, connection_t, stream);
    http2_state_t *state = connection->http2;
    slice_t input;
    stream_result_t result = stream_read(stream, LOOP_SCRATCH_SIZE, &input);
    if (result == STREAM_AGAIN)
        return;
    if (result != STREAM_OK) {
        lose(connection, "closed the HTTP/2 connection");
        return;
    }
    ssize_t used = nghttp2_session_mem_recv(state->session, (const uint8_t *)input.data, input.size);
    if (state->wants_http1)
        move_to_http1(connection);
    if (connection->is_closed)
        return;
    if (used < 0 || (connection->dial && !nghttp2_session_check_request_allowed(state->session))) {
        lose(connection, "the HTTP/2 connection broke the protocol");
        return;
    }
    flush_soon(connection);
    if (connection->dial && state->has_settings)
        dial_succeed(connection, &transport, stream_limit(connection));
}

static nghttp2_session *create_session(http2_state_t *state)
{
    uint64_t head_limit = state->connection->pool->client->origins->conf->limits.response_head;
    nghttp2_session_callbacks *callbacks = NULL;
    nghttp2_option *options = NULL;
    nghttp2_session *session = NULL;
    if (nghttp2_session_callbacks_new(&callbacks) == 0 && nghttp2_option_new(&options) == 0) {
        http2_response_set_callbacks(callbacks);
        nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
        nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_closed);
        nghttp2_option_set_no_auto_window_update(options, 1);
        nghttp2_option_set_no_rfc9113_leading_and_trailing_ws_validation(options, 1);
        http2_allow_heads_of(options, head_limit);
        /* limits.request_head has bounded the head already. */
        nghttp2_option_set_max_send_header_block_length(options, INT32_MAX);
        if (nghttp2_session_client_new2(&session, callbacks, state, options) != 0)
            session = NULL;
    }
    nghttp2_option_del(options);
    nghttp2_session_callbacks_del(callbacks);
    return session;
}

void http2_client_open(connection_t *connection)
{
    static const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_ENABLE_PUSH, 0},
        {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, ORIGIN_LEAST_ROOM},
    };
    http2_state_t *state = memory_zeroed(sizeof *state);
    state->connection = connection;
    state->flush.run = on_flush;
    state->session = create_session(state);
    connection->http2 = state;
    if (!state->session || nghttp2_submit_settings(state->session, NGHTTP2_FLAG_NONE, settings, COUNT_OF(settings)) ||
        nghttp2_session_set_local_window_size(state->session, NGHTTP2_FLAG_NONE, 0, CONNECTION_WINDOW)) {
        dial_fail(connection, ORIGIN_UNREACHABLE, "cannot set up HTTP/2");
        return;
    }
    connection->stream.on_readable = on_readable;
    connection->stream.on_writable = on_writable;
    flush_soon(connection);
}

void http2_client_say_goodbye(connection_t *connection)
{
    nghttp2_session_terminate_session(connection->http2->session, NGHTTP2_NO_ERROR);
    http2_flush(connection->http2->session, &connection->output, &connection->stream);
}

void http2_client_free(connection_t *connection)
{
    if (!connection->http2)
        return;
    loop_cancel(connection->stream.loop, &connection->http2->flush);
    nghttp2_session_del(connection->http2->session);
    free(connection->http2);
    connection->http2 = NULL;
}
