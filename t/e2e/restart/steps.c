#include "t/e2e/restart/steps.h"

static void serve(exchange_t *exchange, void *context)
{
    size_t size = *(size_t *)context;
    const char *headers = formatted("Cache-Control: max-age=3600\r\nSurrogate-Key: %s\r\n", exchange->request->target);
    exchange_plays(exchange, SEND(reply_head(200, headers, size)), SEND_PATTERN(0, size));
}

void origin_serves_all(rig_t *rig, size_t body_size)
{
    size_t *size = scratch(sizeof *size);
    *size = body_size;
    origin_always(rig->origin, CALL(serve, size));
}

/* Polling would otherwise run out of descriptors. */
static message_t *ask(const fetch_t *request)
{
    message_t *response = await_end(client_start(request->crema->rig, request));
    hang_up(response);
    return response;
}

bool holds(crema_t *crema, const char *path)
{
    int status = ask(&(fetch_t){.crema = crema, .method = "HEAD", .path = path, .headers = {ONLY_IF_CACHED}})->status;
    if (status != 200 && status != 504)
        fail_test("%s was answered with %d", path, status);
    return status == 200;
}

void warm(crema_t *crema, const char *path)
{
    assert_status(ask(&(fetch_t){.crema = crema, .path = path}), 200);
    eventually(holds(crema, path));
}

json_t *purge_with(crema_t *crema, const char *json)
{
    message_t *response = ask(&(fetch_t){.crema = crema,
                                         .admin = true,
                                         .method = "POST",
                                         .path = "/purge",
                                         .headers = {"Content-Type: application/json"},
                                         .body = slice_of(json)});
    assert_status(response, 200);
    return json_of(response);
}

json_t *purge_path(crema_t *crema, const char *path)
{
    return purge_with(crema, formatted("{\"urls\": [\"http://site.test%s\"]}", path));
}

json_t *stats_of(crema_t *crema)
{
    return json_of(ask(&(fetch_t){.crema = crema, .admin = true, .path = "/stats"}));
}

const char *snapshot_state(crema_t *crema)
{
    return string_at(stats_of(crema), "snapshot.state");
}

static bool has_loaded(crema_t *crema)
{
    const char *state = snapshot_state(crema);
    return strcmp(state, "waiting") != 0 && strcmp(state, "loading") != 0;
}

void await_load(crema_t *crema)
{
    eventually(has_loaded(crema));
}

void restart_warm(crema_t *crema)
{
    crema_restart(crema);
    await_load(crema);
}

void crash_and_restart(crema_t *crema)
{
    crema_kill(crema);
    restart_warm(crema);
}

size_t lines_with(const crema_t *crema, const char *text)
{
    size_t count = 0;
    for (slice_t log = slice_of(crema_log(crema)); log.size > 0;) {
        slice_t line = slice_split(&log, '\n');
        count += memmem(line.data, line.size, text, strlen(text)) != NULL;
    }
    return count;
}
