#include "t/unit/origin/stage.h"

static void append_fields(buffer_t *text, const fields_t *fields)
{
    fields_put_text(buffer_reserve(text, fields_text_size(fields)), fields);
    text->size += fields_text_size(fields);
}

static caller_t *listening(void *context)
{
    caller_t *caller = context;
    assert_non_null(caller->call);
    return caller;
}

static void on_interim(void *context, const response_head_t *head)
{
    assert_in_range(head->status, 102, 199);
    listening(context)->interims++;
}

static void on_head(void *context, const response_head_t *head, uint64_t length)
{
    caller_t *caller = listening(context);
    assert_int_equal(caller->status, 0);
    if (caller->pauses_at_head)
        origin_call_pause(caller->call, true);
    if (caller->cancels_at_head)
        caller_cancel(caller);
    caller->status = head->status;
    caller->length = length;
    append_fields(&caller->fields, &head->fields);
}

static void on_data(void *context, slice_t bytes)
{
    caller_t *caller = listening(context);
    assert_true(caller->status == 101 || (caller->status && bytes.size));
    caller->origin_half_closed = bytes.size == 0;
    buffer_append(&caller->body, bytes);
}

static void on_end(void *context, const fields_t *trailers)
{
    caller_t *caller = listening(context);
    caller->call = NULL;
    caller->has_ended = true;
    append_fields(&caller->trailers, trailers);
}

static void on_failure(void *context, origin_failure_t failure)
{
    caller_t *caller = listening(context);
    caller->call = NULL;
    caller->has_failed = true;
    caller->failure = failure;
}

static void ignore_room(task_t *task)
{
    (void)task;
}

static caller_t *start(stage_t *stage, const char *method, const uint64_t *length, slice_t upgrade)
{
    static const origin_callbacks_t callbacks = {on_interim, on_head, on_data, on_end, on_failure};
    stage_open(stage);
    assert_true(stage->caller_count < STAGE_MOST_CALLS);
    caller_t *caller = &stage->callers[stage->caller_count++];
    caller->head = (request_head_t){.method = method_of(slice_of(method)),
                                    .method_name = slice_of(method),
                                    .host = SLICE("site.test"),
                                    .target = SLICE("/")};
    caller->on_room.run = ignore_room;
    caller->upload = (upload_t){
        .loop = stage->loop, .budget = &stage->budget, .length = length ? *length : 0, .on_room = &caller->on_room};
    origin_request_t request = {&stage->origin, &caller->head, length ? &caller->upload : NULL, .upgrade = upgrade};
    caller->call = origin_call_start(stage->client, &request, &callbacks, caller);
    return caller;
}

caller_t *stage_ask(stage_t *stage, const char *method)
{
    return start(stage, method, NULL, SLICE(""));
}

caller_t *stage_get(stage_t *stage)
{
    return stage_ask(stage, "GET");
}

caller_t *stage_upload(stage_t *stage, const char *method, uint64_t length)
{
    return start(stage, method, &length, SLICE(""));
}

caller_t *stage_submit(stage_t *stage, const char *method, const char *body)
{
    caller_t *caller = stage_upload(stage, method, strlen(body));
    caller_feed(caller, body);
    upload_end(&caller->upload);
    return caller;
}

caller_t *stage_upgrade(stage_t *stage)
{
    return start(stage, "GET", &(uint64_t){LENGTH_UNKNOWN}, SLICE("websocket"));
}

void caller_feed(caller_t *caller, const char *text)
{
    assert_true(upload_append(&caller->upload, slice_of(text)));
}

size_t caller_fill(stage_t *stage, caller_t *caller)
{
    static const char zeros[UPLOAD_WINDOW];
    uint64_t before = caller->upload.received;
    for (size_t room; stage_settle(stage), (room = upload_room(&caller->upload));)
        assert_true(upload_append(&caller->upload, (slice_t){zeros, room}));
    return caller->upload.received - before;
}

void caller_cancel(caller_t *caller)
{
    origin_call_cancel(caller->call);
    caller->call = NULL;
}

void assert_response(stage_t *stage, caller_t *caller, unsigned status, const char *body)
{
    until(stage, !caller->call);
    assert_true(caller->has_ended);
    assert_int_equal(caller->status, status);
    assert_slice(buffer_slice(&caller->body), body);
}

void assert_failure(stage_t *stage, caller_t *caller, origin_failure_t failure)
{
    until(stage, !caller->call);
    assert_true(caller->has_failed);
    assert_int_equal(caller->failure, failure);
}

void assert_times_out_after(stage_t *stage, caller_t *caller, nanos_t timeout)
{
    stage_advance(stage, timeout - MILLISECOND);
    assert_non_null(caller->call);
    stage_advance(stage, MILLISECOND);
    assert_failure(stage, caller, ORIGIN_TIMED_OUT);
}
