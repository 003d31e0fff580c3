#include "proxy/http/upload.h"

#include "proxy/base/memory.h"

/* The last eighth of the budget is kept for uploads that hold at most 2 KiB, so that stalled large uploads cannot get
 * small ones refused. */
enum { RESERVED_SHARE = 8 };

size_t upload_room(const upload_t *upload)
{
    const upload_budget_t *budget = upload->budget;
    size_t window = upload_budget_is_tight(budget) ? UPLOAD_NARROW_WINDOW : MIN(UPLOAD_WINDOW, budget->limit / 2 + 1);
    return window - MIN(window, upload->received - upload->consumed);
}

static void tell_consumer(upload_t *upload)
{
    if (upload->on_data)
        loop_defer(upload->loop, upload->on_data);
}

bool upload_append(upload_t *upload, slice_t bytes)
{
    uint64_t limit = upload->budget->limit;
    if (upload->held.size + bytes.size > UPLOAD_NARROW_WINDOW)
        limit -= limit / RESERVED_SHARE;
    if (atomic_fetch_add(&upload->budget->used, bytes.size) + bytes.size > limit) {
        upload->budget->used -= bytes.size;
        return false;
    }
    buffer_hold(&upload->held, bytes);
    upload->received += bytes.size;
    tell_consumer(upload);
    return true;
}

void upload_end(upload_t *upload)
{
    upload->ended = true;
    tell_consumer(upload);
}

static void drop(upload_t *upload, size_t size)
{
    upload->budget->used -= size;
    buffer_consume(&upload->held, size);
}

void upload_free(upload_t *upload)
{
    drop(upload, upload->held.size);
}

void upload_move(upload_t *to, upload_t *from, arena_t *arena)
{
    *to = *from;
    to->trailers = fields_copy(&from->trailers, arena);
    to->on_room = NULL;
    from->held = (buffer_t){0};
    from->on_data = NULL;
}

bool upload_gather(upload_t *upload)
{
    if (upload->ended && upload->trailers.count == 0)
        upload->length = upload->received;
    return upload->ended || upload_room(upload) == 0;
}

static size_t consumed_but_held(const upload_t *upload)
{
    return upload->held.size - (upload->received - upload->consumed);
}

slice_t upload_peek(const upload_t *upload)
{
    return slice_after(buffer_slice(&upload->held), consumed_but_held(upload));
}

void upload_consume(upload_t *upload, size_t size)
{
    upload->consumed += size;
    bool is_whole = upload->held.size == upload->received;
    if (!is_whole || upload->is_committed || upload->consumed > UPLOAD_WINDOW || upload_budget_is_tight(upload->budget))
        drop(upload, consumed_but_held(upload));
    if (upload->on_room)
        loop_defer(upload->loop, upload->on_room);
}

void upload_commit(upload_t *upload)
{
    upload->is_committed = true;
    drop(upload, consumed_but_held(upload));
}

bool upload_rewind(upload_t *upload)
{
    if (upload->held.size != upload->received)
        return false;
    upload->consumed = 0;
    return true;
}
