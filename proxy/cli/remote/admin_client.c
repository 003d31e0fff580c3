#include "proxy/cli/remote/admin_client.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "conf/address.h"
#include "conf/words.h"
#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/rules/syntax.h"
#include "proxy/rules/target.h"

/* A purge may wait five seconds for a process that is being replaced. */
enum { PATIENCE_SECONDS = 10, NO_TIMEOUT = -1, TIMEOUT = PATIENCE_SECONDS * 1000 };
enum { HEAD_LIMIT = 64 * 1024, ANSWER_LIMIT = 16 * 1024 * 1024 };

status_t client_fail(admin_client_t *client, status_t status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(client->error, sizeof client->error, format, arguments);
    va_end(arguments);
    return status;
}

/* A listener on every interface is reached on the loopback one. */
static slice_t without_wildcard(slice_t address, arena_t *arena)
{
    if (syntax_skip(&address, SLICE("0.0.0.0:")))
        return arena_join(arena, SLICE("127.0.0.1:"), address);
    return syntax_skip(&address, SLICE("[::]:")) ? arena_join(arena, SLICE("[::1]:"), address) : address;
}

static slice_t plain_address(const char *text, arena_t *arena)
{
    slice_t address = slice_of(text);
    if (syntax_skip(&address, SLICE("http://")) && address.size && address.data[address.size - 1] == '/')
        address.size--;
    conf_address_t parsed;
    if (!conf_address_parse(arena_printf(arena, "%.*s", SLICE_ARGS(address)).data, &parsed))
        address = arena_copy(arena, slice_of(parsed.text));
    return without_wildcard(address, arena);
}

static status_t resolve(admin_client_t *client, slice_t name, slice_t port, arena_t *arena)
{
    if (name.data[0] == '[')
        name = (slice_t){name.data + 1, name.size - 2};
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    int failure = getaddrinfo(arena_printf(arena, "%.*s", SLICE_ARGS(name)).data,
                              arena_printf(arena, "%.*s", SLICE_ARGS(port)).data, &hints, &client->servers);
    return failure ? client_fail(client, STATUS_NO_ANSWER, "cannot find %s: %s", client->address, gai_strerror(failure))
                   : STATUS_SUCCESS;
}

status_t client_set_address(admin_client_t *client, const char *text)
{
    arena_t arena = {0};
    slice_t address = plain_address(text, &arena), name = rules_host_name(address), normal;
    slice_t port = slice_after(address, MIN(name.size + 1, address.size));
    uint64_t number;
    status_t status;
    snprintf(client->address, sizeof client->address, "%.*s", SLICE_ARGS(address));
    if (!rules_normalise_host(address, false, &arena, &normal) || !text_to_number(port, &number))
        status = client_fail(client, STATUS_USAGE, "--admin: %s is not an address; write it as in 127.0.0.1:8081",
                             CONF_QUOTE(text));
    else if (number == 0)
        status = client_fail(client, STATUS_USAGE,
                             "the admin address has port 0; give the port in crema's log with --admin");
    else
        status = resolve(client, name, port, &arena);
    arena_free(&arena);
    return status;
}

void client_free(admin_client_t *client)
{
    if (client->servers)
        freeaddrinfo(client->servers);
}

slice_t target_with(slice_t target, const char *name, const char *value, arena_t *arena)
{
    builder_t built = {.arena = arena};
    builder_add(&built, target);
    builder_add(&built, arena_printf(arena, "%c%s=", memchr(target.data, '?', target.size) ? '&' : '?', name));
    for (; *value; value++) {
        bool is_plain = isalnum((unsigned char)*value) || strchr("-._~/,", *value);
        builder_add(&built, is_plain ? (slice_t){value, 1} : arena_printf(arena, "%%%02X", (unsigned char)*value));
    }
    return builder_slice(&built);
}

static status_t await(admin_call_t *call, short events, int milliseconds)
{
    admin_client_t *client = call->client;
    struct pollfd watched[1 + CLIENT_INTERRUPTS] = {{.fd = call->socket, .events = events}};
    size_t count = 1;
    for (size_t i = 0; i < CLIENT_INTERRUPTS; i++)
        if (client->interrupts[i].events)
            watched[count++] = client->interrupts[i];
    long ready = TEMP_FAILURE_RETRY(poll(watched, count, milliseconds));
    if (ready <= 0)
        return client_fail(client, STATUS_NO_ANSWER, "%s has not answered for %d seconds", client->address,
                           PATIENCE_SECONDS);
    return ready > (watched[0].revents != 0) ? STATUS_INTERRUPTED : STATUS_SUCCESS;
}

static status_t connect_to(admin_call_t *call, const struct addrinfo *server)
{
    call->socket = socket(server->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int error = call->socket < 0 || connect(call->socket, server->ai_addr, server->ai_addrlen) != 0 ? errno : 0;
    if (error == EINPROGRESS) {
        status_t status = await(call, POLLOUT, TIMEOUT);
        if (status != STATUS_SUCCESS)
            return status;
        getsockopt(call->socket, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    }
    return error ? client_fail(call->client, STATUS_NO_ANSWER,
                               "cannot connect to %s: %s; check that crema runs, or name it with --admin or -c",
                               call->client->address, strerror(error))
                 : STATUS_SUCCESS;
}

static status_t connect_to_any(admin_call_t *call)
{
    status_t status = STATUS_NO_ANSWER;
    for (struct addrinfo *server = call->client->servers; server && status == STATUS_NO_ANSWER;
         server = server->ai_next) {
        if (call->socket >= 0)
            close(call->socket);
        status = connect_to(call, server);
    }
    return status;
}

/* A server may refuse a request before it has read it all, so a failure here is left for the reading to explain. */
static status_t send_request(admin_call_t *call, slice_t target, slice_t body)
{
    const admin_client_t *client = call->client;
    buffer_t request = {0};
    buffer_printf(&request, "%s %.*s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n", body.size ? "POST" : "GET",
                  SLICE_ARGS(target), client->address);
    if (client->token)
        buffer_printf(&request, "Authorization: Bearer %s\r\n", client->token);
    if (body.size)
        buffer_printf(&request, "Content-Type: application/json\r\nContent-Length: %zu\r\n", body.size);
    buffer_printf(&request, "\r\n%.*s", SLICE_ARGS(body));
    status_t status = STATUS_SUCCESS;
    while (request.size && (status = await(call, POLLOUT, TIMEOUT)) == STATUS_SUCCESS) {
        ssize_t sent = send(call->socket, buffer_slice(&request).data, request.size, MSG_NOSIGNAL);
        if (sent < 0 && errno != EAGAIN)
            break;
        buffer_consume(&request, (size_t)MAX(sent, 0));
    }
    buffer_free(&request);
    return status;
}

status_t client_fail_as_foreign(admin_client_t *client)
{
    return client_fail(client, STATUS_NO_ANSWER, "what answers on %s is not crema's admin listener", client->address);
}

/* Gives a head, data, or at the end neither. */
static status_t read_piece(admin_call_t *call, int timeout, response_piece_t *piece)
{
    for (;;) {
        *piece = (response_piece_t){0};
        response_event_t event = response_reader_next(&call->reader, &call->unread, &call->arena, piece);
        if (event == RESPONSE_MALFORMED || event == RESPONSE_INTERIM)
            return client_fail_as_foreign(call->client);
        if (event != RESPONSE_MORE)
            return STATUS_SUCCESS;
        status_t status = await(call, POLLIN, timeout);
        if (status != STATUS_SUCCESS)
            return status;
        ssize_t size = recv(call->socket, call->input, sizeof call->input, 0);
        if (size == 0 && response_reader_ends_at_close(&call->reader))
            return STATUS_SUCCESS;
        if (size == 0 || (size < 0 && errno != EAGAIN))
            return client_fail(call->client, STATUS_NO_ANSWER, "the connection to %s ended before the answer did",
                               call->client->address);
        call->unread = (slice_t){call->input, (size_t)MAX(size, 0)};
    }
}

/* Leaves `json` NULL if the body is no JSON. */
static status_t read_answer(admin_call_t *call, arena_t *arena, admin_answer_t *answer)
{
    builder_t text = {.arena = arena};
    response_piece_t piece;
    status_t status;
    while ((status = read_piece(call, TIMEOUT, &piece)) == STATUS_SUCCESS && piece.data.size) {
        if (text.size > ANSWER_LIMIT)
            return client_fail_as_foreign(call->client);
        builder_add(&text, piece.data);
    }
    slice_t whole = builder_slice(&text);
    if (status == STATUS_SUCCESS)
        *answer = (admin_answer_t){whole, json_loadb(whole.data, whole.size, JSON_ALLOW_NUL, NULL)};
    return status;
}

static status_t status_for(unsigned http_status)
{
    switch (http_status) {
    case 400:
    case 413:
    case 414:
    case 431:
        return STATUS_USAGE;
    case 500:
        return STATUS_NEGATIVE;
    default:
        return STATUS_REFUSED;
    }
}

static status_t read_refusal(admin_call_t *call)
{
    admin_client_t *client = call->client;
    admin_answer_t answer = {0};
    status_t status = read_answer(call, &call->arena, &answer);
    if (status != STATUS_SUCCESS)
        return status;
    const char *reason = json_string_value(json_object_get(answer.json, "error"));
    status = status_for(call->http_status);
    if (call->http_status == 401 && !client->token)
        client_fail(client, status, "%s needs its token; give -c with its configuration, or --token-file",
                    client->address);
    else if (reason)
        client_fail(client, status, "%s", reason);
    else if (call->http_status == 413 || call->http_status == 414 || call->http_status == 431)
        client_fail(client, status, "the request is too large for %s", client->address);
    else
        status = client_fail_as_foreign(client);
    json_decref(answer.json);
    return status;
}

status_t call_open(admin_call_t *call, admin_client_t *client, slice_t target, slice_t body)
{
    *call = (admin_call_t){.client = client, .socket = -1, .reader.head_limit = HEAD_LIMIT};
    response_piece_t piece;
    status_t status = connect_to_any(call);
    if (status == STATUS_SUCCESS)
        status = send_request(call, target, body);
    if (status == STATUS_SUCCESS)
        status = read_piece(call, TIMEOUT, &piece);
    if (status != STATUS_SUCCESS)
        return status;
    client->error[0] = '\0';
    /* Only a listener for clients adds Cache-Status, and a site may answer 200 to anything. */
    if (fields_has(&piece.head.fields, FIELD_CACHE_STATUS) && piece.head.status == 200)
        return client_fail_as_foreign(client);
    call->http_status = piece.head.status;
    return call->http_status == 200 ? STATUS_SUCCESS : read_refusal(call);
}

status_t call_read(admin_call_t *call, slice_t *data)
{
    response_piece_t piece;
    status_t status = read_piece(call, NO_TIMEOUT, &piece);
    *data = piece.data;
    return status;
}

void call_close(admin_call_t *call)
{
    if (call->socket >= 0)
        close(call->socket);
    response_reader_free(&call->reader);
    arena_free(&call->arena);
}

status_t client_ask(admin_client_t *client, slice_t target, slice_t body, const char *key, arena_t *arena,
                    admin_answer_t *answer)
{
    admin_call_t call;
    *answer = (admin_answer_t){0};
    status_t status = call_open(&call, client, target, body);
    if (status == STATUS_SUCCESS)
        status = read_answer(&call, arena, answer);
    call_close(&call);
    if (status != STATUS_SUCCESS || json_object_get(answer->json, key))
        return status;
    json_decref(answer->json);
    *answer = (admin_answer_t){0};
    return client_fail_as_foreign(client);
}
