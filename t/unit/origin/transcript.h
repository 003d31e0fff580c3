/* What the response reader makes of an origin's bytes, as text to compare. It is all here, since the fuzz target uses
 * it too. */
#pragma once

#include <inttypes.h>

#include "proxy/base/memory.h"
#include "proxy/origin/response_reader.h"

static void transcribe_fields(buffer_t *text, const fields_t *fields)
{
    fields_for_each (field, fields)
        buffer_printf(text, "%.*s=%.*s;", SLICE_ARGS(field->name), SLICE_ARGS(field->value));
}

static void transcribe(buffer_t *text, response_event_t event, const response_piece_t *piece)
{
    if (event == RESPONSE_HEAD && piece->length != LENGTH_UNKNOWN)
        buffer_printf(text, "[%u %" PRIu64 "]", piece->head.status, piece->length);
    else if (event == RESPONSE_HEAD || event == RESPONSE_INTERIM)
        buffer_printf(text, "[%u]", piece->head.status);
    else if (event == RESPONSE_DATA)
        buffer_append(text, piece->data);
    else if (event != RESPONSE_MORE)
        buffer_append(text, event == RESPONSE_END ? SLICE("[end]") : SLICE("[malformed]"));

    if (event == RESPONSE_HEAD || event == RESPONSE_INTERIM)
        transcribe_fields(text, &piece->head.fields);
    else if (event == RESPONSE_END)
        transcribe_fields(text, &piece->trailers);
}

/* The bytes get an allocation of their own, so that a sanitizer sees a read past them or after they are gone. */
static response_event_t feed(response_reader_t *reader, slice_t bytes, buffer_t *text)
{
    char *copy = memory_alloc(bytes.size);
    slice_put(copy, bytes);
    slice_t input = {copy, bytes.size};
    arena_t arena = {0};
    response_event_t event;
    do {
        response_piece_t piece;
        event = response_reader_next(reader, &input, &arena, &piece);
        transcribe(text, event, &piece);
    } while (event == RESPONSE_INTERIM || event == RESPONSE_HEAD || event == RESPONSE_DATA);
    arena_free(&arena);
    free(copy);
    return event;
}

/* Feeds `input` to a reader set up like `settings`, `piece_size` bytes at a time. The text has "[STATUS LENGTH]" and
 * the fields for each head, then the body, then "[end]" with the trailers, or "[malformed]". After "[end]" comes
 * "[keep]" if the connection persists. The caller frees it. */
static buffer_t transcript_of(const response_reader_t *settings, slice_t input, size_t piece_size)
{
    response_reader_t reader = *settings;
    buffer_t text = {0};
    response_event_t event = RESPONSE_MORE;
    while (event == RESPONSE_MORE && input.size) {
        size_t size = MIN(piece_size, input.size);
        event = feed(&reader, slice_first(input, size), &text);
        input = slice_after(input, size);
    }
    if (event == RESPONSE_END && reader.persists)
        buffer_append(&text, SLICE("[keep]"));
    response_reader_free(&reader);
    return text;
}
