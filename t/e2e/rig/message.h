/* A response as a client got it, or a request as an origin got it. Another thread may still be filling it: the fields
 * of its head may be read after `await_head`, and the rest after `await_end`. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "proxy/base/buffer.h"
#include "t/e2e/rig/fixture.h"

typedef struct {
    const char *head;            /* as it came, with its empty line; empty if none came */
    const char *interim;         /* the 1xx heads before it */
    int status;                  /* of a response; 0 if no head came */
    const char *method, *target; /* of a request */
    int connection;              /* of a request: which of its origin's connections it came on, from 0 */

    const char *trailers;
    const char *error; /* NULL if it came whole */

    atomic_bool has_head, has_ended;
    pthread_mutex_t lock; /* over the body */
    buffer_t body;        /* with its chunking undone */
    struct transfer *transfer;
} message_t;

/* Each returns its message. The first two also return if it has failed. */
message_t *await_head(message_t *message);
message_t *await_end(message_t *message);
/* Until the body so far contains `text`. */
message_t *await_body(message_t *message, const char *text);

/* Waits for the head. The values of every line with that name, joined by ", "; NULL if there is none. */
const char *header_of(message_t *message, const char *name);
size_t header_count(message_t *message, const char *name);
/* The body so far. */
const char *body_of(message_t *message);
size_t body_size(message_t *message);

/* For whoever fills one. */
message_t *message_create(void);
void message_set_head(message_t *message, const char *head);
void message_append(message_t *message, slice_t bytes);
void message_end(message_t *message, const char *error);
