/* One request and its response: where the front, which speaks some version of HTTP, meets a handler, which knows none.
 *
 * The front creates the exchange, fills in the request, and hands it to its listener's handler. The handler answers, at
 * once or later, by filling in the response. The front pulls that as fast as the client takes it, whenever
 * `on_progress` runs, and destroys the exchange when it is done or the client has gone. All of it happens on one
 * worker. */
#pragma once

#include "proxy/net/address.h"
#include "proxy/net/worker.h"

typedef struct exchange exchange_t;
typedef void (*exchange_handler_t)(exchange_t *exchange, void *context);

/* Who is at the other end of a connection. */
typedef struct {
    address_t address;
    char text[INET6_ADDRSTRLEN];
    size_t text_size;
    bool secure;
    bool is_public; /* came to one of `listen`, and so belongs in the access log */
} remote_t;

typedef enum { HTTP_1_0, HTTP_1_1, HTTP_2 } http_version_t;

typedef enum {
    CONTENT_FLOWING, /* more may come after the bytes that are ready */
    CONTENT_WHOLE,   /* the bytes that are ready are the last */
    CONTENT_CUT,     /* no more will come, and the client must learn that the body is incomplete */
} content_state_t;

/* A response's body. The handler keeps the bytes alive until `on_detach`, or takes them back as it cuts the body. */
typedef struct {
    body_reader_t reader;
    uint64_t ready; /* bytes after the reader that can be sent now */
    content_state_t state;
    fields_t trailers;
} content_t;

typedef struct interim {
    response_head_t head;
    struct interim *next;
} interim_t;

struct exchange {
    worker_t *worker;
    lease_t *lease;
    arena_t arena; /* lasts as long as the exchange */
    task_t *on_progress;

    /* From the front. */
    const remote_t *remote;
    http_version_t version;
    request_head_t request;
    upload_t *upload; /* NULL if there is no body */
    slice_t upgrade;  /* the protocol that the client asks to switch to; `upload` is then the tunnel */

    /* From the handler. */
    bool responded;
    response_head_t response;
    uint64_t length; /* for Content-Length, or LENGTH_UNKNOWN */
    content_t content;
    interim_t *interims;
    size_t interim_count;
    void (*on_consumed)(exchange_t *exchange); /* the reader has moved on */
    void (*on_detach)(exchange_t *exchange);   /* nothing more is wanted of the handler; called once */
    void *handler_state;

    /* For the counters and the access log. */
    const conf_route_t *route;
    outcome_t outcome;
    miss_reason_t miss_reason;
    slice_t original_target, referer, user_agent;
    nanos_t started_at, responded_at;
    uint64_t bytes_sent;
    list_t spare_link;
};

static inline const conf_t *exchange_conf(const exchange_t *exchange)
{
    return exchange->lease->settings->conf;
}

/* For the front. */

exchange_t *exchange_create(worker_t *worker, const remote_t *remote, http_version_t version, task_t *on_progress);
/* Gives the request a body of that length, or of LENGTH_UNKNOWN. `on_progress` also runs when it has room again. */
void exchange_expect_body(exchange_t *exchange, uint64_t length);
/* Takes the handler off the exchange, which must not have been answered, and answers with an error. */
void exchange_refuse(exchange_t *exchange, unsigned status, const char *why);
/* The next 1xx response to send before the final one, or NULL. */
const response_head_t *exchange_next_interim(exchange_t *exchange);
/* Whether the response has a body to send, even an empty one. */
bool exchange_sends_body(const exchange_t *exchange);
/* Moves past `size` of the bytes that are ready. */
void exchange_consume(exchange_t *exchange, uint64_t size);
/* `whole` says that the response was sent to its end. */
void exchange_destroy(exchange_t *exchange, bool whole);
void exchanges_free_spares(worker_t *worker);

/* For the handler. */

/* Queues a copy of a 1xx response. A client that cannot take it, or has had many, does without. */
void exchange_inform(exchange_t *exchange, const response_head_t *head);
/* Says that `response`, `length`, `content` and `outcome` are filled in. Fields may be added until the handler returns.
 */
void exchange_respond(exchange_t *exchange);
/* Says that `content` has changed. */
void exchange_wake(exchange_t *exchange);
/* Answers with a body that is all there, and that lasts as long as the exchange. It adds Date and Content-Type. */
void exchange_reply(exchange_t *exchange, unsigned status, slice_t type, slice_t body);
/* Answers with a sentence in plain text, which no cache may keep. */
void exchange_reply_text(exchange_t *exchange, unsigned status, const char *sentence);

/* "1.0", "1.1" or "2". */
slice_t http_version_text(http_version_t version);
