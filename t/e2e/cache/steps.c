#include "t/e2e/cache/steps.h"

void expect_not_stored(place_t place, message_t *response, const char *token)
{
    expect_outcome(place, response, "crema; fwd=", NULL);
    expect_header_has(place, response, "Cache-Status", formatted("detail=%s", token));
    expect_text(place, header_of(response, "Cache-Status"), "; stored", false);
    await_end(response);
}

const char *new_path(void)
{
    static unsigned count;
    return formatted("/page-%u", count++);
}

const char *prime(rig_t *rig, const char *headers, const char *body)
{
    const char *path = new_path();
    origin_replies(rig, 200, headers, body);
    assert_miss(get(rig, path), body);
    return path;
}

void expect_fetch(place_t place, rig_t *rig, const char *path)
{
    origin_replies(rig, 200, "Cache-Control: no-store\r\n", "fetched again");
    expect_outcome(place, get(rig, path), "crema; fwd=", "fetched again");
}

message_t *last_request(rig_t *rig)
{
    return await_end(origin_request(rig->origin, origin_requests(rig->origin) - 1));
}

static message_t *get_and_leave(rig_t *rig, const char *path, const char *header)
{
    message_t *response = get(rig, path, header);
    hang_up(response);
    return response;
}

message_t *await_served(rig_t *rig, const char *path, const char *body)
{
    message_t *response;
    eventually(strcmp(body_of(response = get_and_leave(rig, path, NULL)), body) == 0);
    return response;
}

/* only-if-cached is also answered from a stale entry whose refresh is still on its way. */
static bool is_fresh_hit(message_t *response)
{
    return response->status == 200 && !strstr(header_of(response, "Cache-Status"), "ttl=-");
}

void await_stored(rig_t *rig, const char *path)
{
    eventually(is_fresh_hit(get_and_leave(rig, path, "Cache-Control: only-if-cached")));
}

message_t **crowd_start(rig_t *rig, size_t count, const char *path, const char *header)
{
    message_t **crowd = scratch((count + 1) * sizeof(void *));
    for (size_t i = 0; i < count; i++)
        crowd[i] = get_start(rig, path, header, formatted("X-Who: %zu", i));
    return crowd;
}

message_t **crowd_queue(rig_t *rig, size_t count, const char *path, const char *header)
{
    long before = stat_of(rig, "waiting");
    message_t **crowd = crowd_start(rig, count, path, header);
    eventually(stat_of(rig, "waiting") == before + (long)count);
    return crowd;
}

void answer_with_who(exchange_t *exchange, void *context)
{
    const char *who = header_of(exchange->request, "X-Who");
    exchange_plays(exchange, SEND(reply(200, context, who ? who : "nobody")));
}
