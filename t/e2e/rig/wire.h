/* A blocking connection that reads HTTP/1 by itself, so that the tests trust none of crema's parsers.
 * It belongs to one thread, and never fails a test. */
#pragma once

#include <openssl/ssl.h>

#include "t/e2e/rig/message.h"

typedef struct {
    int socket;
    SSL *tls; /* NULL in clear text */
    buffer_t input;
    bool timed_out;
} wire_t;

/* Connects to a loopback address from another, or from any if `from` is NULL. Returns the socket, or -1. */
int socket_connect(const char *address, int port, const char *from);
bool port_accepts(int port);

/* These return false, or NULL, once the connection has ended or the wait has been too long. */
bool wire_send(wire_t *wire, slice_t bytes);
bool wire_fill(wire_t *wire);
/* What comes up to `end`, and `end` itself. */
const char *wire_read_until(wire_t *wire, const char *end);
bool wire_read_head(wire_t *wire, message_t *message);
/* As the head frames it. Ends the message either way. */
bool wire_read_body(wire_t *wire, message_t *message);

/* Turns the next close into a reset. */
void wire_abort(wire_t *wire);
void wire_close(wire_t *wire);
