/* The steps of an origin's scripts, and what they are written with. */
#include <stdio.h>

#include "proxy/http/head.h"
#include "t/e2e/rig/origin.h"
#include "t/e2e/rig/pattern.h"

#define BLOCK_SIZE (32 * KIB)

const char *reply_head(int status, const char *headers, size_t size)
{
    const char *length = status == 204 || status == 304 ? "" : formatted("Content-Length: %zu\r\n", size);
    return formatted("HTTP/1.1 %d %.*s\r\n%s%s\r\n", status, SLICE_ARGS(status_phrase(status)), headers, length);
}

const char *reply(int status, const char *headers, const char *body)
{
    return formatted("%s%s", reply_head(status, headers, strlen(body)), body);
}

void origin_sends(rig_t *rig, const char *text)
{
    origin_plays(rig->origin, SEND(text));
}

void origin_sends_then_closes(rig_t *rig, const char *text)
{
    origin_plays(rig->origin, SEND(text), CLOSE);
}

void origin_replies(rig_t *rig, int status, const char *headers, const char *body)
{
    origin_sends(rig, reply(status, headers, body));
}

gate_t *gate_create(void)
{
    return scratch(sizeof(gate_t));
}

void gate_await(gate_t *gate)
{
    eventually(gate->arrivals > 0);
}

void gate_open(gate_t *gate)
{
    gate->open = true;
}

void exchange_play(exchange_t *exchange, const step_t *steps)
{
    for (; steps->play && !exchange->ended; steps++)
        steps->play(exchange, steps);
}

static void send_bytes(exchange_t *exchange, slice_t bytes)
{
    if (!exchange->ended && wire_send(exchange->wire, bytes))
        origin_count_sent(exchange->origin, bytes.size);
    else
        exchange->ended = true;
}

void step_send(exchange_t *exchange, const step_t *step)
{
    send_bytes(exchange, step->bytes);
}

static void send_pattern(exchange_t *exchange, const step_t *step, bool chunked)
{
    char block[BLOCK_SIZE + sizeof "ffffffff\r\n\r\n"];
    for (size_t done = 0; done < step->size && !exchange->ended; done += BLOCK_SIZE) {
        size_t size = MIN(BLOCK_SIZE, step->size - done);
        char *out = block + (chunked ? sprintf(block, "%zx\r\n", size) : 0);
        pattern_fill(out, step->offset + done, size);
        out = slice_put(out + size, chunked ? SLICE("\r\n") : SLICE(""));
        send_bytes(exchange, (slice_t){block, out - block});
    }
}

void step_send_pattern(exchange_t *exchange, const step_t *step)
{
    send_pattern(exchange, step, false);
}

void step_send_chunks(exchange_t *exchange, const step_t *step)
{
    send_pattern(exchange, step, true);
}

void step_hold(exchange_t *exchange, const step_t *step)
{
    gate_t *gate = step->context;
    gate->arrivals++;
    while (!gate->open && !origin_is_stopping(exchange->origin))
        real_sleep(MILLISECOND);
    exchange->ended = !gate->open;
}

void step_call(exchange_t *exchange, const step_t *step)
{
    step->handler(exchange, step->context);
}

void step_read_body(exchange_t *exchange, const step_t *step)
{
    (void)step;
    exchange->ended = !wire_read_body(exchange->wire, exchange->request);
}

void step_echo(exchange_t *exchange, const step_t *step)
{
    do {
        send_bytes(exchange, buffer_slice(&exchange->wire->input));
        buffer_free(&exchange->wire->input);
    } while (!exchange->ended && wire_fill(exchange->wire));
    step_close(exchange, step);
}

void step_hang(exchange_t *exchange, const step_t *step)
{
    while (wire_fill(exchange->wire))
        buffer_free(&exchange->wire->input);
    step_close(exchange, step);
}

void step_close(exchange_t *exchange, const step_t *step)
{
    (void)step;
    exchange->ended = true;
}

void step_reset(exchange_t *exchange, const step_t *step)
{
    wire_abort(exchange->wire);
    step_close(exchange, step);
}
