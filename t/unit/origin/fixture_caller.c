#include "t/unit/origin/fixture.h"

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

static caller_t *start(origin_fixture_t *fixture, const char *method, const uint64_t *length, slice_t upgrade)
{
    static const origin_callbacks_t callbacks = {on_interim, on_head, on_data, on_end, on_failure};
    origin_fixture_open(fixture);
    assert_true(fixture->caller_count < ORIGIN_FIXTURE_MOST_CALLS);
    caller_t *caller = &fixture->callers[fixture->caller_count++];
    caller->head = (request_head_t){.method = method_of(slice_of(method)),
                                    .method_name = slice_of(method),
                                    .host = SLICE("site.test"),
                                    .target = SLICE("/")};
    caller->on_room.run = ignore_room;
    caller->upload = (upload_t){
        .loop = fixture->loop, .budget = &fixture->budget, .length = length ? *length : 0, .on_room = &caller->on_room};
    origin_request_t request = {&fixture->origin, &caller->head, length ? &caller->upload : NULL, .upgrade = upgrade,
                                .timeouts = fixture->route_timeouts};
    caller->call = origin_call_start(fixture->client, &request, &callbacks, caller);
    return caller;
}

caller_t *origin_fixture_ask(origin_fixture_t *fixture, const char *method)
{
    return start(fixture, method, NULL, SLICE(""));
}

caller_t *origin_fixture_get(origin_fixture_t *fixture)
{
    return origin_fixture_ask(fixture, "GET");
}

caller_t *origin_fixture_upload(origin_fixture_t *fixture, const char *method, uint64_t length)
{
    return start(fixture, method, &length, SLICE(""));
}

caller_t *origin_fixture_submit(origin_fixture_t *fixture, const char *method, const char *body)
{
    caller_t *caller = origin_fixture_upload(fixture, method, strlen(body));
    caller_feed(caller, body);
    upload_end(&caller->upload);
    return caller;
}

caller_t *origin_fixture_upgrade(origin_fixture_t *fixture)
{
    return start(fixture, "GET", &(uint64_t){LENGTH_UNKNOWN}, SLICE("websocket"));
}

void caller_feed(caller_t *caller, const char *text)
{
    assert_true(upload_append(&caller->upload, slice_of(text)));
}

size_t caller_fill(origin_fixture_t *fixture, caller_t *caller)
{
    static const char zeros[UPLOAD_WINDOW];
    uint64_t before = caller->upload.received;
    for (size_t room; origin_fixture_settle(fixture), (room = upload_room(&caller->upload));)
        assert_true(upload_append(&caller->upload, (slice_t){zeros, room}));
    return caller->upload.received - before;
}

void caller_cancel(caller_t *caller)
{
    origin_call_cancel(caller->call);
    caller->call = NULL;
}

void assert_response(origin_fixture_t *fixture, caller_t *caller, unsigned status, const char *body)
{
    until(fixture, !caller->call);
    assert_true(caller->has_ended);
    assert_int_equal(caller->status, status);
    assert_slice(buffer_slice(&caller->body), body);
}

void assert_failure(origin_fixture_t *fixture, caller_t *caller, origin_failure_t failure)
{
    until(fixture, !caller->call);
    assert_true(caller->has_failed);
    assert_int_equal(caller->failure, failure);
}

void assert_times_out_after(origin_fixture_t *fixture, caller_t *caller, nanos_t timeout)
{
    origin_fixture_advance(fixture, timeout - MILLISECOND);
    assert_non_null(caller->call);
    origin_fixture_advance(fixture, MILLISECOND);
    assert_failure(fixture, caller, ORIGIN_TIMED_OUT);
}
