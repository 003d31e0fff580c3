/* Serves the files that an ACME client leaves in `acme_challenges` (RFC 8555, section 8.3).
 *
 * A worker never waits for a disk, so it queues the request. The control loop has libuv's pool read one file at a time,
 * and the pool's thread posts the answer back. */
#pragma once

#include <uv.h>

#include "proxy/exchange/exchange.h"

/* Call `challenges_init`. All of it is under the lock, but for the control loop's own `work` and `is_reading`. */
typedef struct {
    pthread_mutex_t lock;
    list_t queue;
    size_t queued;
    bool is_attached;
    uv_async_t wake;
    uv_work_t work;
    bool is_reading;
} challenges_t;

void challenges_init(challenges_t *challenges);
/* On the control thread. Requests are answered only between these two. */
void challenges_attach(challenges_t *challenges, uv_loop_t *loop);
void challenges_detach(challenges_t *challenges);

/* On a worker. Returns false if the request is for something else. */
bool challenges_handle(challenges_t *challenges, exchange_t *exchange);
