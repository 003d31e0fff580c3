#include "t/e2e/rig/expect.h"

#include "t/e2e/rig/raw.h"

static void wait_for(place_t place, const message_t *message, const atomic_bool *event, const char *name)
{
    for (nanos_t give_up = real_now() + PATIENCE; !*event && !message->has_ended;)
        pause_or_fail(place, give_up, name);
}

static message_t *with_head(place_t place, message_t *message)
{
    wait_for(place, message, &message->has_head, "a head");
    if (!message->has_head)
        fail_at(place, "No head came: %s", message->error);
    return message;
}

static message_t *ended(place_t place, message_t *message)
{
    wait_for(place, message, &message->has_ended, "the end of a body");
    return message;
}

static _Noreturn void fail_with(place_t place, message_t *message, const char *expected)
{
    const char *state = !message->has_ended ? "still arriving" : message->error ? message->error : "whole";
    fail_at(place, "Expected %s, but got:\n%.2000s%.200s\n(%zu bytes, %s)", expected, message->head, body_of(message),
            body_size(message), state);
}

void expect_status(place_t place, message_t *response, int status)
{
    if (with_head(place, response)->status != status)
        fail_with(place, response, formatted("status %d", status));
}

void expect_header(place_t place, message_t *message, const char *name, const char *value)
{
    const char *actual = header_of(with_head(place, message), name);
    if (actual && value ? strcmp(actual, value) != 0 : actual != value)
        fail_with(place, message, value ? formatted("%s: %s", name, value) : formatted("no %s", name));
}

void expect_header_has(place_t place, message_t *message, const char *name, const char *part)
{
    const char *actual = header_of(with_head(place, message), name);
    if (!actual || !strstr(actual, part))
        fail_with(place, message, formatted("\"%s\" in %s", part, name));
}

void expect_body(place_t place, message_t *message, const char *text)
{
    if (ended(place, message)->error || !slice_equal(buffer_slice(&message->body), slice_of(text)))
        fail_with(place, message, formatted("the body \"%.200s\"", text));
}

void expect_pattern(place_t place, message_t *message, size_t offset, size_t size)
{
    if (ended(place, message)->error || message->body.size != size ||
        !pattern_matches(buffer_slice(&message->body), offset))
        fail_with(place, message, formatted("%zu bytes of the pattern from %zu", size, offset));
}

void expect_aborted(place_t place, message_t *message)
{
    if (!ended(place, message)->error)
        fail_with(place, message, "an abort");
}

void expect_outcome(place_t place, message_t *response, const char *outcome, const char *body)
{
    expect_header_has(place, response, "Cache-Status", outcome);
    if (body)
        expect_body(place, response, body);
}

void expect_text(place_t place, const char *text, const char *part, bool present)
{
    if (!text || (strstr(text, part) != NULL) != present)
        fail_at(place, "Expected %s\"%s\" in:\n%.4000s", present ? "" : "no ", part, text ? text : "(nothing)");
}

void expect_closed(place_t place, wire_t *raw)
{
    slice_t rest = raw_read_to_end(raw);
    if (rest.size)
        fail_at(place, "Expected the connection to close, but got:\n%.500s", rest.data);
}
