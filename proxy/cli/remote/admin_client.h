/* A client of the admin listener, with one connection for each request. Its calls block. */
#pragma once

#include <netdb.h>
#include <poll.h>

#include <jansson.h>

#include "proxy/origin/response_reader.h"

/* The exit statuses. */
typedef enum {
    STATUS_SUCCESS,
    STATUS_NEGATIVE,
    STATUS_USAGE,
    STATUS_NO_ANSWER,
    STATUS_REFUSED,
    STATUS_INTERRUPTED, /* never an exit status: one of `interrupts` is ready */
} status_t;

enum { CLIENT_INTERRUPTS = 2, CLIENT_ERROR_SIZE = 2048, CLIENT_ADDRESS_SIZE = 300 };

/* Zero it, and set the address. */
typedef struct {
    char address[CLIENT_ADDRESS_SIZE]; /* HOST:PORT */
    struct addrinfo *servers;
    const char *token; /* or NULL */
    /* Each that has `events` ends a wait when it is ready. */
    struct pollfd interrupts[CLIENT_INTERRUPTS];
    char error[CLIENT_ERROR_SIZE]; /* why the last call failed; it may hold the server's text */
} admin_client_t;

/* A response that is being read. */
typedef struct {
    admin_client_t *client;
    int socket;
    response_reader_t reader;
    arena_t arena;
    unsigned http_status;
    slice_t unread;
    char input[16 * 1024];
} admin_call_t;

/* `text` is in the arena that was given, and the caller releases `json`. Both are empty after a failure. */
typedef struct {
    slice_t text;
    json_t *json; /* an object */
} admin_answer_t;

/* Sets `error`, and returns `status`. */
__attribute__((format(printf, 3, 4))) status_t client_fail(admin_client_t *client, status_t status, const char *format,
                                                           ...);
/* The same, for an answer that crema would not give. */
status_t client_fail_as_foreign(admin_client_t *client);
/* Takes an address as admin.address has it, or a name and a port, with or without http://. */
status_t client_set_address(admin_client_t *client, const char *text);
void client_free(admin_client_t *client);

/* Adds NAME=VALUE to a target's query. */
slice_t target_with(slice_t target, const char *name, const char *value, arena_t *arena);

/* A GET, or with a `body` a POST. It succeeds if the answer is 200, and an object that has `key`. */
status_t client_ask(admin_client_t *client, slice_t target, slice_t body, const char *key, arena_t *arena,
                    admin_answer_t *answer);

/* Succeeds once the head of a 200 has come. Close the call whatever it returns. */
status_t call_open(admin_call_t *call, admin_client_t *client, slice_t target, slice_t body);
/* Waits, however long it takes, for more of the body. `data` is empty at its end, and lasts until the next read. */
status_t call_read(admin_call_t *call, slice_t *data);
void call_close(admin_call_t *call);
