#include "proxy/front/http2.h"

#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/front/http2_stream.h"
#include "proxy/http/http2_io.h"

enum {
    MAX_STREAMS = 128,
    STREAM_WINDOW = 128 * 1024,
    CONNECTION_WINDOW = 4 * STREAM_WINDOW,
    /* Every reset, sent or received, spends a credit, and every second and every whole response earns one back. A
     * browser that leaves a page spends at most MAX_STREAMS; a client with none left is disconnected. */
    RESET_CREDITS = 4 * MAX_STREAMS,
    /* A client that does not read is no longer read from once it is owed this many frames. */
    MAX_QUEUED_FRAMES = 4 * MAX_STREAMS,
    /* What the kernel may hold unsent. A new response waits behind that, so it is kept small. */
    MAX_UNSENT_IN_KERNEL = 128 * 1024,
    /* nghttp2 drops a response whose head may encode to more than this, so it is above any `limits.response_head`. */
    MAX_SENT_HEAD_SIZE = 1 << 30,
};

typedef struct {
    client_t *client;
    nghttp2_session *session;
    list_t streams;
    size_t requests; /* the streams whose head is whole */
    bool is_rejected;
    buffer_t output;
    int64_t reset_credits;
    nanos_t credited_at;
    nanos_t head_due;  /* by when the preface, or the head that has begun, must have arrived; or NEVER */
    nanos_t used_at;   /* when a stream last ended */
    nanos_t moved_at;  /* when the socket last took bytes, or had none to take */
    nanos_t flowed_at; /* when any stream's data last went */
} http2_t;

static nanos_t now_of(const http2_t *connection)
{
    return loop_now(connection->client->front->loop);
}

/* For a fault that ends the connection. Only the first counts. */
static void count_rejection(http2_t *connection, rejection_t rejection)
{
    if (!connection->is_rejected)
        front_count_rejection(connection->client->front, rejection);
    connection->is_rejected = true;
}

/* nghttp2 refuses much by itself, and the frames that it sends are where that shows. */
static void count_if_rejection(http2_t *connection, const nghttp2_frame *frame)
{
    if (frame->hd.type == NGHTTP2_GOAWAY && frame->goaway.error_code != NGHTTP2_NO_ERROR)
        count_rejection(connection,
                        connection->requests >= MAX_STREAMS ? REJECTION_HTTP2_STREAMS : REJECTION_HTTP2_PROTOCOL);
    uint32_t code = frame->hd.type == NGHTTP2_RST_STREAM ? frame->rst_stream.error_code : NGHTTP2_NO_ERROR;
    if (code == NGHTTP2_REFUSED_STREAM)
        front_count_rejection(connection->client->front, REJECTION_HTTP2_STREAMS);
    else if (code == NGHTTP2_CANCEL)
        front_count_rejection(connection->client->front, REJECTION_STALLED);
    else if (code != NGHTTP2_NO_ERROR && code != NGHTTP2_INTERNAL_ERROR) /* that one passes on a cut body */
        front_count_rejection(connection->client->front, REJECTION_HTTP2_PROTOCOL);
}

static void earn_reset_credits(http2_t *connection, int64_t count)
{
    connection->reset_credits = MIN(connection->reset_credits + count, RESET_CREDITS);
}

static void spend_reset_credit(http2_t *connection)
{
    int64_t seconds = (now_of(connection) - connection->credited_at) / SECOND;
    connection->credited_at += seconds * SECOND;
    earn_reset_credits(connection, seconds);
    if (--connection->reset_credits >= 0)
        return;
    log_debug("%s resets HTTP/2 streams without end, and is disconnected", connection->client->remote.text);
    count_rejection(connection, REJECTION_HTTP2_RESETS);
    nghttp2_session_terminate_session(connection->session, NGHTTP2_ENHANCE_YOUR_CALM);
}

static http2_stream_t *stream_of(nghttp2_session *session, int32_t id)
{
    return id ? nghttp2_session_get_stream_user_data(session, id) : NULL;
}

static bool ends_stream(const nghttp2_frame *frame)
{
    return (frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA) &&
           frame->hd.flags & NGHTTP2_FLAG_END_STREAM;
}

static int on_begin_headers(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    http2_t *connection = context;
    if (frame->headers.cat != NGHTTP2_HCAT_REQUEST)
        return 0;
    http2_stream_t *stream = http2_stream_open(connection->client, session, frame->hd.stream_id);
    list_append(&connection->streams, &stream->link);
    nghttp2_session_set_stream_user_data(session, stream->id, stream);
    connection->head_due = now_of(connection) + client_timeouts(connection->client)->head;
    return 0;
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name, size_t name_size,
                     const uint8_t *value, size_t value_size, uint8_t flags, void *context)
{
    (void)flags, (void)context;
    http2_stream_t *stream = stream_of(session, frame->hd.stream_id);
    if (stream)
        http2_stream_on_field(stream, (slice_t){(const char *)name, name_size},
                              (slice_t){(const char *)value, value_size});
    return 0;
}

/* nghttp2 would drop such a field and serve the rest of the request. */
static int on_invalid_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                             size_t name_size, const uint8_t *value, size_t value_size, uint8_t flags, void *context)
{
    (void)name, (void)name_size, (void)value, (void)value_size, (void)flags, (void)context;
    nghttp2_submit_rst_stream(session, NGHTTP2_FLAG_NONE, frame->hd.stream_id, NGHTTP2_PROTOCOL_ERROR);
    return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *bytes, size_t size,
                   void *context)
{
    (void)flags, (void)context;
    http2_stream_t *stream = stream_of(session, id);
    if (!stream)
        return 0;
    bool is_answering = stream->exchange->responded && !stream->is_refused;
    http2_stream_on_data(stream, (slice_t){(const char *)bytes, size});
    if (is_answering && stream->is_refused)
        front_count_rejection(stream->client->front, REJECTION_BODY_CUT);
    return 0;
}

static int on_frame_received(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    http2_t *connection = context;
    connection->head_due = NEVER;
    if (frame->hd.type == NGHTTP2_RST_STREAM)
        spend_reset_credit(connection);
    http2_stream_t *stream = stream_of(session, frame->hd.stream_id);
    if (stream && frame->hd.type == NGHTTP2_HEADERS && frame->headers.cat == NGHTTP2_HCAT_REQUEST) {
        connection->requests++;
        client_set_idle(connection->client, false);
        http2_stream_on_head(stream, !ends_stream(frame));
    }
    if (stream && ends_stream(frame))
        http2_stream_on_end(stream);
    return 0;
}

static int on_frame_sent(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    http2_t *connection = context;
    count_if_rejection(connection, frame);
    if (frame->hd.type == NGHTTP2_RST_STREAM && frame->rst_stream.error_code != NGHTTP2_NO_ERROR)
        spend_reset_credit(connection);
    if (frame->hd.type == NGHTTP2_DATA)
        connection->flowed_at = now_of(connection);
    http2_stream_t *stream = ends_stream(frame) ? stream_of(session, frame->hd.stream_id) : NULL;
    if (stream) {
        earn_reset_credits(connection, 1);
        http2_stream_on_sent(stream);
    }
    return 0;
}

static int on_send_data(nghttp2_session *session, nghttp2_frame *frame, const uint8_t *frame_head, size_t size,
                        nghttp2_data_source *source, void *context)
{
    (void)session, (void)frame;
    http2_t *connection = context;
    http2_stream_put_data(source->ptr, frame_head, size, &connection->output);
    return NGHTTP2_ERR_PAUSE; /* so that `http2_flush` decides whether another frame fits */
}

static int on_stream_closed(nghttp2_session *session, int32_t id, uint32_t error, void *context)
{
    (void)error;
    http2_t *connection = context;
    http2_stream_t *stream = stream_of(session, id);
    if (!stream)
        return 0;
    if (!stream->has_head)
        connection->head_due = NEVER;
    else if (--connection->requests == 0)
        client_set_idle(connection->client, true);
    http2_stream_free(stream);
    connection->used_at = now_of(connection);
    return 0;
}

static void release(client_t *client)
{
    http2_t *connection = client->state;
    for (list_t *link; (link = list_pop(&connection->streams));)
        http2_stream_free(container_of(link, http2_stream_t, link));
    nghttp2_session_del(connection->session);
    buffer_free(&connection->output);
    free(connection);
}

static bool is_idle(const http2_t *connection)
{
    return list_is_empty(&connection->streams) && !stream_is_blocked(&connection->client->stream);
}

/* A pending check is never postponed, or a client that keeps sending frames would never be checked. */
static void schedule_check(http2_t *connection)
{
    client_t *client = connection->client;
    nanos_t now = now_of(connection);
    nanos_t due = is_idle(connection) ? connection->used_at + client_timeouts(client)->idle
                                      : now + client_stall_check_interval(client_timeouts(client)->stalled);
    due = MIN(due, connection->head_due);
    if (!client->timer.slot || due < client->timer.due)
        client_set_timer(client, due - now);
}

static void on_progress(client_t *client)
{
    http2_t *connection = client->state;
    if (!stream_is_blocked(&client->stream))
        connection->moved_at = now_of(connection);
    if (!http2_flush(connection->session, &connection->output, &client->stream)) {
        client_close(client);
        return;
    }
    bool is_blocked = stream_is_blocked(&client->stream);
    stream_want_read(&client->stream,
                     !is_blocked || nghttp2_session_get_outbound_queue_size(connection->session) < MAX_QUEUED_FRAMES);
    if (is_blocked || nghttp2_session_want_read(connection->session) || nghttp2_session_want_write(connection->session))
        schedule_check(connection);
    else
        client_finish(client, true);
}

static void on_readable(client_t *client)
{
    http2_t *connection = client->state;
    slice_t bytes;
    stream_result_t result = stream_read(&client->stream, LOOP_SCRATCH_SIZE, &bytes);
    if (result == STREAM_AGAIN)
        return;
    if (result != STREAM_OK) {
        client_close(client);
        return;
    }
    ssize_t taken = nghttp2_session_mem_recv(connection->session, (const uint8_t *)bytes.data, bytes.size);
    if (taken < 0) {
        log_debug("HTTP/2 from %s: %s", client->remote.text, nghttp2_strerror((int)taken));
        bool is_flood = taken == NGHTTP2_ERR_FLOODED || taken == NGHTTP2_ERR_TOO_MANY_CONTINUATIONS;
        count_rejection(connection, is_flood ? REJECTION_HTTP2_FLOOD : REJECTION_HTTP2_PROTOCOL);
        client_close(client);
        return;
    }
    loop_defer(client->front->loop, &client->progress);
}

static void send_goaway(client_t *client, uint32_t code)
{
    http2_t *connection = client->state;
    nghttp2_session_terminate_session(connection->session, code);
    http2_flush(connection->session, &connection->output, &client->stream);
}

static void on_give_way(client_t *client)
{
    send_goaway(client, NGHTTP2_NO_ERROR);
}

/* A client that is still reading its last response sends window updates, which a closed socket would answer with a
 * reset. So the connection lingers, unless that would only hold up a drain. */
static void say_goodbye(client_t *client, uint32_t code)
{
    send_goaway(client, code);
    client_finish(client, client->front->worker->state == WORKER_SERVING);
}

/* A socket that takes nothing holds up every stream, so it is given as long as the most patient one. */
static nanos_t longest_stalled(http2_t *connection)
{
    nanos_t longest = list_is_empty(&connection->streams) ? client_timeouts(connection->client)->stalled : 0;
    list_for_each (link, &connection->streams)
        longest = MAX(longest, client_exchange_stalled(container_of(link, http2_stream_t, link)->exchange));
    return longest;
}

static void check_for_stalls(client_t *client)
{
    http2_t *connection = client->state;
    nanos_t now = now_of(connection);
    if (!stream_is_blocked(&client->stream)) {
        list_for_each (link, &connection->streams)
            http2_stream_check_for_stall(container_of(link, http2_stream_t, link), connection->flowed_at);
    } else if (stream_is_moving(&client->stream)) {
        connection->moved_at = now;
    } else if (now - connection->moved_at >= client_send_timeout(client, longest_stalled(connection))) {
        front_count(client->front, COUNTER_TIMEOUTS);
        count_rejection(connection, REJECTION_STALLED);
        stream_reset_on_close(&client->stream);
        client_close(client);
        return;
    }
    schedule_check(connection);
    list_for_each (link, &connection->streams)
        http2_stream_hasten_check(container_of(link, http2_stream_t, link));
}

static void on_timer(client_t *client)
{
    http2_t *connection = client->state;
    nanos_t now = now_of(connection);
    /* The rest of a head cannot arrive while crema is not reading. */
    if (connection->head_due != NEVER && !client->stream.watch.reading)
        connection->head_due = now + client_timeouts(client)->head;
    if (now >= connection->head_due) {
        front_count(client->front, COUNTER_TIMEOUTS);
        count_rejection(connection, REJECTION_HEAD_TIMEOUT);
        say_goodbye(client, NGHTTP2_ENHANCE_YOUR_CALM);
    } else if (is_idle(connection) && now - connection->used_at >= client_timeouts(client)->idle) {
        say_goodbye(client, NGHTTP2_NO_ERROR);
    } else {
        check_for_stalls(client);
    }
}

static void on_drain(client_t *client)
{
    http2_t *connection = client->state;
    if (client->front->worker->state == WORKER_CLOSING) {
        nghttp2_submit_shutdown_notice(connection->session); /* RFC 9113, section 6.8 */
    } else if (is_idle(connection)) {
        say_goodbye(client, NGHTTP2_NO_ERROR);
        return;
    } else {
        nghttp2_submit_goaway(connection->session, NGHTTP2_FLAG_NONE,
                              nghttp2_session_get_last_proc_stream_id(connection->session), NGHTTP2_NO_ERROR, NULL, 0);
    }
    loop_defer(client->front->loop, &client->progress);
}

static bool create_session(http2_t *connection)
{
    nghttp2_session_callbacks *callbacks = NULL;
    nghttp2_option *options = NULL;
    bool created = nghttp2_session_callbacks_new(&callbacks) == 0 && nghttp2_option_new(&options) == 0;
    if (created) {
        nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin_headers);
        nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
        nghttp2_session_callbacks_set_on_invalid_header_callback(callbacks, on_invalid_header);
        nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
        nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame_received);
        nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, on_frame_sent);
        nghttp2_session_callbacks_set_send_data_callback(callbacks, on_send_data);
        nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_closed);
        nghttp2_option_set_no_auto_window_update(options, 1);
        nghttp2_option_set_no_closed_streams(options, 1);
        nghttp2_option_set_max_send_header_block_length(options, MAX_SENT_HEAD_SIZE);
        http2_allow_heads_of(options, front_conf(connection->client->front)->limits.request_head);
        /* Its own limit would give nothing back for whole responses, as RESET_CREDITS does. */
        nghttp2_option_set_stream_reset_rate_limit(options, UINT64_MAX, 0);
        created = nghttp2_session_server_new2(&connection->session, callbacks, connection, options) == 0;
    }
    nghttp2_option_del(options);
    nghttp2_session_callbacks_del(callbacks);
    return created;
}

static bool submit_settings(http2_t *connection)
{
    uint64_t head_limit = front_conf(connection->client->front)->limits.request_head;
    const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, MAX_STREAMS},
        {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, STREAM_WINDOW},
        {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, (uint32_t)MIN(head_limit, UINT32_MAX)},
        /* The tree of RFC 7540 priorities is deprecated, and a client can make it costly to maintain. */
        {NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES, 1},
    };
    return nghttp2_submit_settings(connection->session, NGHTTP2_FLAG_NONE, settings, COUNT_OF(settings)) == 0 &&
           nghttp2_session_set_local_window_size(connection->session, NGHTTP2_FLAG_NONE, 0, CONNECTION_WINDOW) == 0;
}

void http2_start(client_t *client)
{
    static const client_phase_t phase = {on_readable, on_progress, on_timer, on_drain, release, on_give_way};
    http2_t *connection = memory_alloc(sizeof *connection);
    nanos_t now = loop_now(client->front->loop);
    *connection = (http2_t){.client = client,
                            .reset_credits = RESET_CREDITS,
                            .credited_at = now,
                            .used_at = now,
                            .head_due = client->timer.due};
    list_init(&connection->streams);
    stream_limit_unsent(&client->stream, MAX_UNSENT_IN_KERNEL);
    client_enter(client, &phase, connection);
    if (!create_session(connection) || !submit_settings(connection))
        client_close(client);
    else if (client->front->worker->state != WORKER_SERVING)
        on_drain(client);
    else
        loop_defer(client->front->loop, &client->progress);
}
