/* Requests through libcurl. Each has a connection of its own, so they spread over the workers. */
#pragma once

#include <curl/curl.h>

#include "t/e2e/rig/message.h"

enum { FETCH_MOST_HEADERS = 12 };

typedef struct {
    const char *path;                        /* sent exactly as it is; "/" unless given */
    const char *headers[FETCH_MOST_HEADERS]; /* "Name: value"; "Name;" is an empty one, "Name:" drops libcurl's own */
    const char *method;                      /* GET unless given */
    slice_t body;                            /* "Transfer-Encoding: chunked" among the headers sends it in chunks */
    const char *host;                        /* in the URL; site.test unless given, or 127.0.0.1 with `admin` */
    long version;                            /* a CURL_HTTP_VERSION_ value; 1.1 unless given */

    crema_t *crema;      /* rig->crema unless given */
    size_t listener;     /* which of its listeners */
    bool admin;          /* or its admin listener */
    int port;            /* or any other port */
    const char *address; /* 127.0.0.1 unless given */
    const char *from;    /* the client's own address, such as 127.0.0.2 */
    message_t *reuse;    /* an ended response, whose connection is used again if it is open */

    bool tls;
    const char *ca; /* a file in the test's folder; with none, the certificate is not checked */
} fetch_t;

/* fetch(rig, .method = "PUT", .path = "/page", .body = SLICE("text")) returns when the response has ended or failed.
 * get(rig, "/page", "Cookie: a=1", ...) is the short form. */
#define fetch(rig, ...) await_end(fetch_start(rig, __VA_ARGS__))
#define get(rig, ...) await_end(get_start(rig, __VA_ARGS__))

/* The same in the background. */
#define fetch_start(rig, ...) client_start(rig, &(fetch_t){__VA_ARGS__})
#define get_start(rig, ...) client_start_get(rig, (const char *const[FETCH_MOST_HEADERS + 1]){__VA_ARGS__})

message_t *client_start(rig_t *rig, const fetch_t *fetch);
message_t *client_start_get(rig_t *rig, const char *const *path_and_headers);

/* The client closes its connection, whatever has arrived. */
void hang_up(message_t *response);
