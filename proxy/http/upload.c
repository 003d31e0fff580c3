#include "proxy/http/upload.h"

#include "proxy/base/memory.h"

/* Once half of the budget is spent, uploads go on in steps of this size, so that the other half serves thousands. */
enum { NARROW_WINDOW = 2048 };

static bool is_tight(const upload_budget_t *budget)
{
    return budget->used > budget->limit / 2;
}

size_t upload_room(const upload_t *upload)
{
    size_t window = is_tight(upload->budget) ? NARROW_WINDOW : MIN(UPLOAD_WINDOW, upload->budget->limit / 2 + 1);
    return window - MIN(window, upload->received - upload->consumed);
}

static void tell_consumer(upload_t *upload)
{
    if (upload->on_data)
        loop_defer(upload->loop, upload->on_data);
}

bool upload_append(upload_t *upload, slice_t bytes)
{
    if (atomic_fetch_add(&upload->budget->used, bytes.size) + bytes.size > upload->budget->limit) {
        upload->budget->used -= bytes.size;
        return false;
    }
    buffer_append(&upload->held, bytes);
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
    if (!is_whole || upload->received > UPLOAD_WINDOW || is_tight(upload->budget))
        drop(upload, consumed_but_held(upload));
    loop_defer(upload->loop, upload->on_room);
}

bool upload_rewind(upload_t *upload)
{
    if (upload->held.size != upload->received)
        return false;
    upload->consumed = 0;
    return true;
}
