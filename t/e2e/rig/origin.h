/* An HTTP/1 origin that answers each request by playing a script, on a thread for each connection:
 *
 *     gate_t *rest = gate_create();
 *     origin_plays(rig->origin, SEND(FRESH_HEAD("10") "first"), HOLD(rest), SEND("later"));
 *
 * Requests take the queued scripts in the order in which their heads arrive, and then the standing one. A request with
 * no script fails the test, so a test need not count fetches to show that there were no more. */
#pragma once

#include "t/e2e/rig/wire.h"

#define STATUS_OK "HTTP/1.1 200 OK\r\n"
#define FRESH "Cache-Control: max-age=60\r\n"
#define FRESH_HEAD(length) STATUS_OK FRESH "Content-Length: " length "\r\n\r\n"
#define FRESH_CHUNKED_HEAD STATUS_OK FRESH "Transfer-Encoding: chunked\r\n\r\n"
#define LAST_CHUNK "0\r\n\r\n"

/* A whole response. `headers` are lines that each end in CRLF; Content-Length is added, except for 204 and 304. */
const char *reply(int status, const char *headers, const char *body);
/* Its head alone, for a body of that size. */
const char *reply_head(int status, const char *headers, size_t size);

/* A barrier that holds scripts until the test opens it, for good. */
typedef struct {
    atomic_bool open;
    atomic_int arrivals;
} gate_t;

gate_t *gate_create(void);
/* Waits until a script has reached it. */
void gate_await(gate_t *gate);
void gate_open(gate_t *gate);

/* One request and its connection. */
typedef struct {
    origin_t *origin;
    wire_t *wire;
    message_t *request;
    size_t number; /* of the request at this origin, from 0 */
    bool ended;    /* whether the connection is to be closed */
} exchange_t;

/* Runs on the connection's thread, where it must neither assert nor wait. It answers with `exchange_plays`. */
typedef void (*handler_t)(exchange_t *exchange, void *context);

typedef struct step {
    void (*play)(exchange_t *exchange, const struct step *step);
    slice_t bytes;
    size_t offset, size;
    handler_t handler;
    void *context;
} step_t;

#define SEND(text) SEND_BYTES(slice_of(text))
#define SEND_BYTES(slice) ((step_t){step_send, .bytes = (slice)})
#define SEND_PATTERN(from, count) ((step_t){step_send_pattern, .offset = (from), .size = (count)})
/* The pattern in chunks, but not the last chunk. */
#define SEND_CHUNKS(from, count) ((step_t){step_send_chunks, .offset = (from), .size = (count)})
#define HOLD(gate) ((step_t){step_hold, .context = (gate)})
#define CALL(function, argument) ((step_t){step_call, .handler = (function), .context = (argument)})
/* The request's body is read before the first step, unless the script says when. */
#define READ_BODY ((step_t){.play = step_read_body})
/* Sends back whatever comes until the peer closes, as the far end of a tunnel. */
#define ECHO_BYTES ((step_t){.play = step_echo})
/* Sends nothing more, and waits for the peer to close. */
#define HANG ((step_t){.play = step_hang})
#define CLOSE ((step_t){.play = step_close})
#define RESET ((step_t){.play = step_reset})

#define STEPS(...) ((const step_t[]){__VA_ARGS__, {0}})
/* Queues a script for one request; sets the standing script; plays steps from a handler. */
#define origin_plays(origin, ...) origin_queue(origin, STEPS(__VA_ARGS__))
#define origin_always(origin, ...) origin_stand(origin, STEPS(__VA_ARGS__))
#define exchange_plays(exchange, ...) exchange_play(exchange, STEPS(__VA_ARGS__))

/* Short forms that queue a script at rig->origin. */
void origin_sends(rig_t *rig, const char *text);
void origin_sends_then_closes(rig_t *rig, const char *text);
void origin_replies(rig_t *rig, int status, const char *headers, const char *body);

typedef struct {
    int port;            /* a free one unless given */
    const char *address; /* 127.0.0.1 unless given */
    const char *socket;  /* or the name of a unix socket in the test's folder */
    SSL_CTX *tls;        /* which must outlive the origin: free it with `at_end` */
} origin_options_t;

/* Another origin than rig->origin: origin_start(rig, .port = 0). */
#define origin_start(rig, ...) origin_create(rig, (origin_options_t){__VA_ARGS__})
/* Closes its connections and refuses new ones. Its scripts, its records and its port are kept. */
void origin_stop(origin_t *origin);
void origin_restart(origin_t *origin);
/* As `servers` takes it. */
const char *origin_url(const origin_t *origin);
int origin_port(const origin_t *origin);

/* Waits for the head of a request, counted from 0. */
message_t *origin_request(origin_t *origin, size_t number);
size_t origin_requests(origin_t *origin);
size_t origin_connections(const origin_t *origin);
size_t origin_open_connections(const origin_t *origin);
size_t origin_bytes_sent(const origin_t *origin);
/* Waits until it has stopped sending, as it does when it is held back, and returns how much it has sent. */
size_t origin_await_stall(const origin_t *origin);

/* What the macros above stand for. */
origin_t *origin_create(rig_t *rig, origin_options_t options);
void origin_queue(origin_t *origin, const step_t *steps);
void origin_stand(origin_t *origin, const step_t *steps);
void exchange_play(exchange_t *exchange, const step_t *steps);
typedef void step_player_t(exchange_t *exchange, const step_t *step);
step_player_t step_send, step_send_pattern, step_send_chunks, step_hold, step_call, step_read_body, step_echo,
    step_hang, step_close, step_reset;

/* For the steps. */
bool origin_is_stopping(const origin_t *origin);
void origin_count_sent(origin_t *origin, size_t size);
