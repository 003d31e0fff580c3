#include "proxy/front/http2_stream.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/front/request_checks.h"
#include "proxy/http/http2_io.h"
#include "store/base/units.h"

/* What a field would take in HTTP/1 beside its name and value, so that the limit means the same in both. */
enum { FIELD_OVERHEAD = 4 };
enum { FRAME_HEAD_SIZE = 9 };

#define LINGER_TIME SECOND

static void touch(http2_stream_t *stream)
{
    stream->moved_at = loop_now(stream->client->front->loop);
}

static void flush_soon(http2_stream_t *stream)
{
    loop_defer(stream->client->front->loop, &stream->client->progress);
}

static void reset(http2_stream_t *stream, uint32_t code)
{
    if (!stream->is_reset)
        nghttp2_submit_rst_stream(stream->session, NGHTTP2_FLAG_NONE, stream->id, code);
    stream->is_reset = true;
    flush_soon(stream);
}

static void refuse(http2_stream_t *stream, unsigned status, const char *why)
{
    request_reject(stream->exchange, status, why);
    stream->is_refused = true;
}

static void on_pseudo_field(request_head_t *request, slice_t name, slice_t value)
{
    if (slice_equal(name, SLICE(":method"))) {
        request->method_name = value;
        request->method = method_of(value); /* even a refusal has no body if this is HEAD */
    } else if (slice_equal(name, SLICE(":path"))) {
        request->target = value;
    } else if (slice_equal(name, SLICE(":authority"))) {
        request->host = value;
    }
}

static void on_header_field(http2_stream_t *stream, slice_t name, slice_t value)
{
    exchange_t *exchange = stream->exchange;
    arena_t *arena = &exchange->arena;
    field_id_t id = field_id_of(name);
    if (id == FIELD_COOKIE) {
        buffer_hold(&stream->cookies, stream->cookies.size ? SLICE("; ") : SLICE(""));
        buffer_hold(&stream->cookies, value);
    } else if (id == FIELD_CONTENT_LENGTH) {
        text_to_number(value, &stream->declared_length);
    } else if (id == FIELD_HOST) {
        stream->host_field = arena_copy(arena, value); /* nghttp2 allows only one */
    } else if (++stream->field_count > REQUEST_MAX_FIELDS) {
        refuse(stream, 431, "The request has more than 256 header fields.");
    } else {
        field_t field = {id, id == FIELD_OTHER ? arena_copy(arena, name) : field_name_of(id), arena_copy(arena, value)};
        fields_append(&exchange->request.fields, arena, field);
    }
}

void http2_stream_on_field(http2_stream_t *stream, slice_t name, slice_t value)
{
    exchange_t *exchange = stream->exchange;
    arena_t *arena = &exchange->arena;
    if (stream->is_refused)
        return;
    stream->head_size += name.size + value.size + FIELD_OVERHEAD;
    if (stream->head_size > exchange_conf(exchange)->limits.request_head)
        refuse(stream, slice_equal(name, SLICE(":path")) ? 414 : 431,
               "The request's head is larger than limits.request_head.");
    else if (name.data[0] == ':')
        on_pseudo_field(&exchange->request, name, arena_copy(arena, value));
    else if (!stream->has_head)
        on_header_field(stream, name, text_trim(value));
    else if (exchange->upload && fields_may_trail(name))
        fields_add_named(&exchange->upload->trailers, arena, arena_copy(arena, name),
                         arena_copy(arena, text_trim(value)));
}

void http2_stream_on_head(http2_stream_t *stream, bool has_body)
{
    exchange_t *exchange = stream->exchange;
    request_head_t *request = &exchange->request;
    stream->has_head = true;
    exchange_wake(exchange);
    if (stream->is_refused)
        return;
    if (stream->cookies.size)
        fields_add(&request->fields, &exchange->arena, FIELD_COOKIE,
                   arena_copy(&exchange->arena, buffer_slice(&stream->cookies)));
    buffer_free(&stream->cookies);
    if (has_body)
        client_exchange_expect_body(exchange, stream->declared_length);
    else if (!method_is_safe(request->method))
        client_exchange_expect_body(exchange, 0);
    if (has_body && stream->declared_length == LENGTH_UNKNOWN)
        exchange->upload->may_be_gathered = !fields_say_grpc(&request->fields);

    if (!request->host.data)
        request->host = stream->host_field;
    if (stream->host_field.data && !text_equal(request->host, stream->host_field))
        refuse(stream, 400, "Host and :authority disagree.");
    else
        stream->is_refused = !request_check_head(exchange);
}

void http2_stream_on_data(http2_stream_t *stream, slice_t bytes)
{
    stream->received += bytes.size;
    touch(stream);
    if (!stream->is_refused && !stream->is_sent && bytes.size)
        stream->is_refused = !request_add_body(stream->exchange, bytes);
    exchange_wake(stream->exchange);
}

void http2_stream_on_end(http2_stream_t *stream)
{
    stream->has_ended = true;
    if (stream->exchange->upload && !stream->is_refused && !stream->is_sent)
        upload_end(stream->exchange->upload);
    /* curl 7.88 does not notice that its own frame has closed the stream until another frame comes. */
    if (stream->is_sent)
        nghttp2_submit_ping(stream->session, NGHTTP2_FLAG_NONE, NULL);
}

static void stop_lingering(loop_timer_t *timer)
{
    http2_stream_t *stream = container_of(timer, http2_stream_t, linger);
    stream->has_lingered = true;
    if (stream->is_sent)
        reset(stream, NGHTTP2_NO_ERROR); /* RFC 9113, section 8.1: the rest of the upload is not needed */
    else
        exchange_wake(stream->exchange);
}

/* curl drops a response that arrives together with a reset, so the upload is first read and dropped for a moment. */
void http2_stream_on_sent(http2_stream_t *stream)
{
    stream->is_sent = true;
    if (stream->has_ended)
        return;
    timer_set(stream->client->front->loop, &stream->linger, LINGER_TIME);
    exchange_wake(stream->exchange);
}

/* It only says how long the frame is. `http2_stream_put_data` then copies the bytes straight to the output, so
 * nghttp2's own buffer of 16 KiB is never touched and takes no memory. */
/* NOLINTNEXTLINE(readability-non-const-parameter): nghttp2 sets the type. */
static ssize_t read_body(nghttp2_session *session, int32_t id, uint8_t *space, size_t limit, uint32_t *flags,
                         nghttp2_data_source *source, void *connection)
{
    (void)space, (void)connection;
    http2_stream_t *stream = source->ptr;
    exchange_t *exchange = stream->exchange;
    body_source_t *body = exchange->body;
    size_t size = MIN(limit, body->ready);
    *flags |= NGHTTP2_DATA_FLAG_NO_COPY;
    if (body->ready == size && body->state == SOURCE_WHOLE) {
        http2_end_data(session, id, &body->trailers, &exchange->arena, flags);
    } else if (body->ready == size && body->state == SOURCE_CUT) {
        exchange_wake(exchange); /* which resets the stream, once these last bytes are out */
    }
    stream->is_deferred = size == 0 && !(*flags & NGHTTP2_DATA_FLAG_EOF);
    return stream->is_deferred ? NGHTTP2_ERR_DEFERRED : (ssize_t)size;
}

void http2_stream_put_data(http2_stream_t *stream, const uint8_t *frame_head, size_t size, buffer_t *output)
{
    if (size == HTTP2_FRAME_SIZE && output->size == 0)
        buffer_reserve(output, HTTP2_BATCH_SIZE + HTTP2_FRAME_SIZE); /* more such frames are likely */
    buffer_hold(output, (slice_t){(const char *)frame_head, FRAME_HEAD_SIZE});
    if (size == 0)
        return;
    source_copy(stream->exchange->body, size, buffer_reserve(output, size));
    output->size += size;
    stream->framed = size;
    client_exchange_consume(stream->exchange, size);
    stream->framed = 0;
    touch(stream);
}

static size_t streams_on_connection(const http2_stream_t *stream)
{
    size_t count = 0; /* the list's head is counted in this stream's place */
    for (const list_t *link = stream->link.next; link != &stream->link; link = link->next)
        count++;
    return MAX(count, 1);
}

static size_t window_left(const http2_stream_t *stream, int32_t window)
{
    return minus_or_zero((uint64_t)MAX(window, 0), stream->framed);
}

/* The stream's own window, and an equal share of the connection's and of the socket. */
static size_t room_in_windows(exchange_t *exchange)
{
    const http2_stream_t *stream = container_of(exchange->on_progress, http2_stream_t, progress);
    size_t own = window_left(stream, nghttp2_session_get_stream_remote_window_size(stream->session, stream->id));
    size_t shared = window_left(stream, nghttp2_session_get_remote_window_size(stream->session));
    size_t in_socket = minus_or_zero(stream_room(&stream->client->stream, EXCHANGE_MOST_ROOM), stream->framed);
    return MIN(own, MIN(shared, in_socket) / streams_on_connection(stream));
}

/* The exchange lasts as long as the stream, and nghttp2 encodes no head for a stream that has closed. So it need copy
 * only the names that it must put in lower case. */
static nghttp2_nv lent_pair(slice_t name, bool is_lower_case, slice_t value)
{
    nghttp2_nv pair = http2_pair(name, value);
    pair.flags = NGHTTP2_NV_FLAG_NO_COPY_VALUE | (is_lower_case ? NGHTTP2_NV_FLAG_NO_COPY_NAME : 0);
    return pair;
}

static bool is_empty(const body_source_t *body)
{
    return body->ready == 0 && body->state == SOURCE_WHOLE && body->trailers.count == 0;
}

static void submit_head(http2_stream_t *stream, const response_head_t *head)
{
    exchange_t *exchange = stream->exchange;
    nghttp2_nv *pairs = arena_alloc(&exchange->arena, (head->fields.count + 2) * sizeof *pairs);
    nghttp2_nv *end = pairs;
    *end++ = lent_pair(SLICE(":status"), true, arena_number(&exchange->arena, head->status));
    fields_for_each (field, &head->fields) {
        bool is_known = field->id != FIELD_OTHER;
        *end++ = lent_pair(is_known ? field_lower_name_of(field->id) : field->name, is_known, field->value);
    }
    /* Once it has as many bytes as that says, curl 7.88 reads no more window updates, and its upload hangs. */
    bool is_early_success = !stream->has_ended && head->status < 300;
    if (exchange->length != LENGTH_UNKNOWN && status_allows_body(head->status) && !is_early_success)
        *end++ = lent_pair(SLICE("content-length"), true, arena_number(&exchange->arena, exchange->length));

    size_t count = (size_t)(end - pairs);
    nghttp2_data_provider provider = {.source.ptr = stream, .read_callback = read_body};
    int result = head->status < 200
                     ? nghttp2_submit_headers(stream->session, NGHTTP2_FLAG_NONE, stream->id, NULL, pairs, count, NULL)
                     : nghttp2_submit_response(stream->session, stream->id, pairs, count,
                                               is_empty(exchange->body) ? NULL : &provider);
    if (result < 0)
        reset(stream, NGHTTP2_INTERNAL_ERROR);
}

static void credit_connection(http2_stream_t *stream, uint64_t total)
{
    if (total <= stream->credited_to_connection)
        return;
    nghttp2_session_consume_connection(stream->session, total - stream->credited_to_connection);
    stream->credited_to_connection = total;
    flush_soon(stream);
}

/* Flow control for uploads. A stream gets its window back as the origin takes the body, which holds a fast uploader
 * back. The connection gets its window back at once, unless memory is short. Otherwise uploads that the origin is not
 * reading yet could use that window up, and starve the one that it is reading. */
static void return_windows(http2_stream_t *stream)
{
    const upload_t *upload = stream->exchange->upload;
    if (!upload || (stream->is_refused && !stream->is_sent))
        return;
    uint64_t consumed = stream->is_sent ? stream->received : upload->consumed;
    credit_connection(stream, upload_budget_is_tight(upload->budget) ? consumed : stream->received);
    if (consumed <= stream->credited)
        return;
    nghttp2_session_consume_stream(stream->session, stream->id, consumed - stream->credited);
    stream->credited = consumed;
    touch(stream);
}

/* Unless the client sends Priority (RFC 9218), responses are interleaved, so that a download holds up no page. */
static void share_the_connection(http2_stream_t *stream)
{
    static const nghttp2_extpri interleaved = {.urgency = NGHTTP2_EXTPRI_DEFAULT_URGENCY, .inc = 1};
    if (stream->exchange->length > HTTP2_FRAME_SIZE &&
        !fields_find_named(&stream->exchange->request.fields, SLICE("priority")))
        nghttp2_session_change_extpri_stream_priority(stream->session, stream->id, &interleaved, 0);
}

/* At an error's head curl ends its upload short of its length, for which nghttp2 resets the stream. So that head waits
 * a moment for a small body to go with it. */
static bool holds_head(http2_stream_t *stream)
{
    const exchange_t *exchange = stream->exchange;
    if (stream->has_ended || stream->has_lingered || stream->declared_length == LENGTH_UNKNOWN ||
        exchange->response.status < 300 || exchange->body->state != SOURCE_FLOWING ||
        exchange->body->ready >= HTTP2_FRAME_SIZE)
        return false;
    if (!stream->linger.slot)
        timer_set(exchange->loop, &stream->linger, LINGER_TIME);
    return true;
}

static void continue_response(http2_stream_t *stream)
{
    exchange_t *exchange = stream->exchange;
    for (const response_head_t *interim; (interim = exchange_next_interim(exchange));)
        submit_head(stream, interim);
    if (!exchange->responded || stream->is_sent || (!stream->is_submitted && holds_head(stream)))
        return;
    if (!stream->is_submitted) {
        stream->is_submitted = true;
        share_the_connection(stream);
        submit_head(stream, &exchange->response);
        touch(stream);
    } else if (exchange->body->ready == 0 && exchange->body->state == SOURCE_CUT) {
        reset(stream, NGHTTP2_INTERNAL_ERROR);
    } else if (stream->is_deferred) {
        stream->is_deferred = false;
        nghttp2_session_resume_data(stream->session, stream->id);
        touch(stream);
    }
}

void http2_stream_hasten_check(http2_stream_t *stream)
{
    client_t *client = stream->client;
    const conf_route_t *route = stream->exchange->route;
    if (!route || route->timeouts.stalled == CONF_UNSET)
        return;
    nanos_t interval = client_stall_check_interval(route->timeouts.stalled);
    if (!client->timer.slot || loop_now(client->front->loop) + interval < client->timer.due)
        client_set_timer(client, interval);
}

static void on_progress(task_t *task)
{
    http2_stream_t *stream = container_of(task, http2_stream_t, progress);
    if (!stream->has_head || stream->is_reset)
        return;
    if (!stream->is_handled && !stream->is_refused) {
        stream->is_handled = true;
        client_exchange_handle(stream->exchange);
        list_remove(&task->link); /* whatever the handler did is seen to below */
        http2_stream_hasten_check(stream);
    }
    return_windows(stream);
    continue_response(stream);
    flush_soon(stream);
}

void http2_stream_check_for_stall(http2_stream_t *stream, nanos_t flowed_at)
{
    client_t *client = stream->client;
    const exchange_t *exchange = stream->exchange;
    if (stream->is_sent)
        return;
    return_windows(stream); /* memory may no longer be short */
    bool waits_for_body = !stream->has_ended && stream->credited == stream->received &&
                          nghttp2_session_get_local_window_size(stream->session) > 0;
    /* Even the empty frame that ends a body waits for the window. */
    bool waits_for_window = stream->is_submitted && (exchange->body->ready || exchange->body->state != SOURCE_FLOWING);
    if (!waits_for_body && !waits_for_window)
        touch(stream);
    if (waits_for_window && nghttp2_session_get_stream_remote_window_size(stream->session, stream->id) > 0)
        stream->moved_at = MAX(stream->moved_at, flowed_at);
    if (loop_now(client->front->loop) - stream->moved_at < client_exchange_stalled(stream->exchange) ||
        stream->is_reset)
        return;
    front_count(client->front, COUNTER_TIMEOUTS);
    if (exchange->responded)
        reset(stream, NGHTTP2_CANCEL);
    else
        refuse(stream, 408, "The request's body stood still for timeouts.stalled.");
}

http2_stream_t *http2_stream_open(client_t *client, nghttp2_session *session, int32_t id)
{
    exchange_t *exchange = client_exchange_create(client->front, &client->remote, HTTP_2, NULL);
    http2_stream_t *stream = arena_alloc(&exchange->arena, sizeof *stream);
    *stream = (http2_stream_t){.client = client,
                               .session = session,
                               .id = id,
                               .progress.run = on_progress,
                               .linger.fire = stop_lingering,
                               .exchange = exchange,
                               .declared_length = LENGTH_UNKNOWN,
                               .moved_at = exchange->started_at};
    exchange->on_progress = &stream->progress;
    exchange->room = room_in_windows;
    return stream;
}

void http2_stream_free(http2_stream_t *stream)
{
    credit_connection(stream, stream->received);
    list_remove(&stream->link);
    buffer_free(&stream->cookies);
    loop_cancel(stream->client->front->loop, &stream->progress);
    timer_clear(stream->client->front->loop, &stream->linger);
    client_exchange_destroy(stream->exchange, stream->is_sent);
}
