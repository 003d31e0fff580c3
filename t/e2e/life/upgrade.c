#include "t/e2e/life/upgrade.h"

#include <sys/stat.h>
#include <unistd.h>

#define INSTALLED "crema"

void install(rig_t *rig)
{
    char *program = realpath(crema_program(), scratch(PATH_MAX));
    unlink(rig_path(rig, INSTALLED));
    assert_int_equal(symlink(program, rig_path(rig, INSTALLED)), 0);
}

void install_script(rig_t *rig, const char *script)
{
    unlink(rig_path(rig, INSTALLED));
    const char *text = formatted("#!/bin/bash\ncrema='%s'\n%s\n", realpath(crema_program(), scratch(PATH_MAX)), script);
    assert_int_equal(chmod(rig_write(rig, INSTALLED, slice_of(text)), S_IRWXU), 0);
}

crema_t *start_installed(rig_t *rig, const char *yaml)
{
    install(rig);
    return crema_start_through(rig, yaml, "./" INSTALLED);
}

message_t *start_stream(rig_t *rig, gate_t *end)
{
    origin_plays(rig->origin,
                 SEND(STATUS_OK "Content-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nbegin\r\n"),
                 HOLD(end), SEND("3\r\nend\r\n" LAST_CHUNK));
    return await_body(fetch_start(rig, .path = "/events", .headers = {"Connection: close"}), "begin");
}

/* The answer to a first request shows that the connection has been accepted. */
wire_t *begin_request(int port, const char *first_line)
{
    wire_t *raw = raw_connect_port(port);
    raw_send(raw, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n" ONLY_IF_CACHED "\r\n\r\n");
    raw_read(raw);
    raw_send(raw, first_line);
    return raw;
}

wire_t *begin_purge(rig_t *rig)
{
    return begin_request(rig->crema->admin_port, "POST /purge HTTP/1.1\r\n");
}

void finish_purge(wire_t *raw, const char *path)
{
    const char *json = formatted("{\"urls\": [\"http://site.test%s\"]}", path);
    raw_send(raw, formatted("Host: localhost\r\nContent-Type: application/json\r\nContent-Length: %zu\r\n\r\n%s",
                            strlen(json), json));
}

static bool has_exited_in_time(rig_t *rig, process_t *old)
{
    advance(rig, 100 * MILLISECOND);
    return process_has_exited(old);
}

void await_retirement(rig_t *rig, process_t *old)
{
    advance(rig, 2 * SECOND);
    eventually(has_exited_in_time(rig, old));
    assert_int_equal(crema_await_exit(old)->status, 0);
}
