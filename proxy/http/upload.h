/* A request's body on its way from the client to whoever answers it. Only a window of it is ever held: the producer
 * stops when there is no room, so a slow origin holds the client back. Both ends run on one loop. */
#pragma once

#include "proxy/base/buffer.h"
#include "proxy/http/head.h"
#include "proxy/net/loop.h"

enum {
    UPLOAD_WINDOW = 64 * 1024,
    /* Once half of the budget is used, each upload reads only this far ahead, so that the other half serves
     * thousands. */
    UPLOAD_NARROW_WINDOW = 2048,
};

/* The bytes that all uploads together hold, across threads. */
typedef struct {
    _Atomic uint64_t used, limit;
} upload_budget_t;

static inline bool upload_budget_is_tight(const upload_budget_t *budget)
{
    return budget->used > budget->limit / 2;
}

typedef struct {
    /* The producer sets these. */
    loop_t *loop;
    upload_budget_t *budget;
    uint64_t length;        /* as declared, or LENGTH_UNKNOWN */
    task_t *on_room;        /* deferred when bytes are consumed */
    bool may_be_gathered;   /* it has no length, and its consumer may wait a moment to learn it */
    uint64_t before_tunnel; /* of an upgrade: how many of its first bytes are the request's body */
    fields_t trailers;
    /* The consumer sets this, and clears it before the task is freed. Deferred when bytes or the end arrive. */
    task_t *on_data;

    uint64_t received, consumed;
    bool ended, is_committed;
    buffer_t held; /* the last bytes received */
} upload_t;

/* How many bytes the producer should read next. */
size_t upload_room(const upload_t *upload);
/* Takes the bytes, even past the room. Fails only when the budget is spent. */
bool upload_append(upload_t *upload, slice_t bytes);
void upload_end(upload_t *upload);
void upload_free(upload_t *upload);
/* Takes what an ended upload holds, so that its consumer can go on after its producer has gone. */
void upload_move(upload_t *to, upload_t *from, arena_t *arena);

/* For an upload with no length, of which nothing has been consumed: whether it has ended or filled its window, so that
 * there is no more to wait for. One that has ended is given its length, unless it has trailers. */
bool upload_gather(upload_t *upload);

/* The bytes not yet consumed. Valid until the upload is next changed. */
slice_t upload_peek(const upload_t *upload);
void upload_consume(upload_t *upload, size_t size);
/* Goes back to the first byte, to send the request again. Fails if that has been dropped: only a small body is kept. */
bool upload_rewind(upload_t *upload);
/* The request will not be sent again, so nothing that has been consumed need be kept. */
void upload_commit(upload_t *upload);

static inline bool upload_is_drained(const upload_t *upload)
{
    return upload->ended && upload->consumed == upload->received;
}
