#include "t/e2e/rig/message.h"

#include "proxy/base/text.h"

message_t *await_head(message_t *message)
{
    eventually(message->has_head || message->has_ended);
    return message;
}

message_t *await_end(message_t *message)
{
    eventually(message->has_ended);
    return message;
}

static bool body_contains(message_t *message, const char *text)
{
    pthread_mutex_lock(&message->lock);
    slice_t body = buffer_slice(&message->body);
    bool found = memmem(body.data, body.size, text, strlen(text)) != NULL;
    pthread_mutex_unlock(&message->lock);
    return found;
}

message_t *await_body(message_t *message, const char *text)
{
    eventually(message->has_ended || body_contains(message, text));
    if (!body_contains(message, text))
        fail_test("The body ended without \"%s\":\n%s%.200s", text, message->head, body_of(message));
    return message;
}

static bool next_value(slice_t *lines, const char *name, slice_t *value)
{
    while (lines->size) {
        slice_t line = slice_split(lines, '\n');
        if (text_equal(slice_split(&line, ':'), slice_of(name))) {
            *value = text_trim(slice_split(&line, '\r'));
            return true;
        }
    }
    return false;
}

const char *header_of(message_t *message, const char *name)
{
    const char *joined = NULL;
    for (slice_t lines = slice_of(await_head(message)->head), value; next_value(&lines, name, &value);)
        joined = joined ? formatted("%s, %.*s", joined, SLICE_ARGS(value)) : scratch_copy(value);
    return joined;
}

size_t header_count(message_t *message, const char *name)
{
    size_t count = 0;
    for (slice_t lines = slice_of(await_head(message)->head), value; next_value(&lines, name, &value);)
        count++;
    return count;
}

const char *body_of(message_t *message)
{
    pthread_mutex_lock(&message->lock);
    const char *copy = scratch_copy(buffer_slice(&message->body));
    pthread_mutex_unlock(&message->lock);
    return copy;
}

size_t body_size(message_t *message)
{
    pthread_mutex_lock(&message->lock);
    size_t size = message->body.size;
    pthread_mutex_unlock(&message->lock);
    return size;
}

static void destroy(void *context)
{
    message_t *message = context;
    buffer_free(&message->body);
    pthread_mutex_destroy(&message->lock);
}

message_t *message_create(void)
{
    message_t *message = scratch(sizeof *message);
    message->head = message->interim = message->trailers = message->method = message->target = "";
    pthread_mutex_init(&message->lock, NULL);
    at_end(TEARDOWN_MEMORY, destroy, message);
    return message;
}

void message_set_head(message_t *message, const char *head)
{
    slice_t rest = slice_of(head);
    const char *first = scratch_copy(slice_split(&rest, ' ')), *second = scratch_copy(slice_split(&rest, ' '));
    int status = strncmp(first, "HTTP/", strlen("HTTP/")) == 0 ? (int)strtol(second, NULL, 10) : 0;
    if (status / 100 == 1 && status != 101) {
        message->interim = formatted("%s%s", message->interim, head);
        return;
    }
    message->head = head;
    message->status = status;
    if (status == 0) {
        message->method = first;
        message->target = second;
    }
    message->has_head = true;
}

void message_append(message_t *message, slice_t bytes)
{
    pthread_mutex_lock(&message->lock);
    buffer_append(&message->body, bytes);
    pthread_mutex_unlock(&message->lock);
}

void message_end(message_t *message, const char *error)
{
    message->error = error;
    message->has_ended = true;
}
