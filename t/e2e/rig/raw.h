/* A client that sends exactly the bytes it is given, and reads only when it is told to. */
#pragma once

#include "t/e2e/rig/wire.h"

/* The start of a request's head, to which the test adds any more lines and the empty one. */
#define RAW_GET(path) "GET " path " HTTP/1.1\r\nHost: site.test\r\n"

/* To the first listener of rig->crema, or to any port of 127.0.0.1. */
wire_t *raw_connect(rig_t *rig);
wire_t *raw_connect_port(int port);
wire_t *raw_connect_address(const char *address, int port, const char *from);
/* Returns whether the handshake succeeded. `name` is for SNI, and may be NULL. */
bool raw_start_tls(wire_t *raw, SSL_CTX *context, const char *name);

/* Fails the test unless all is sent; `wire_send` is for bytes that crema may refuse. */
void raw_send(wire_t *raw, const char *text);
/* Sends the pattern from `offset` until `end`, or until the peer has stopped reading. Returns the offset reached. */
size_t raw_send_until_blocked(wire_t *raw, size_t offset, size_t end);

/* The next response, which has `error` set if the connection ends first. */
message_t *raw_read(wire_t *raw);
/* Its head alone: for HEAD, or until `wire_read_body` reads the rest. */
message_t *raw_read_head(wire_t *raw);
const char *raw_read_until(wire_t *raw, const char *end);
/* Everything until the peer closes. It ends in a zero. */
slice_t raw_read_to_end(wire_t *raw);
/* Sends `text` on a new connection, and reads the response. */
message_t *raw_ask(rig_t *rig, const char *text);

/* Neither waits, nor reads. */
bool raw_has_input(const wire_t *raw);
bool raw_is_closed(const wire_t *raw);

void raw_half_close(wire_t *raw);
void raw_close(wire_t *raw);
void raw_reset(wire_t *raw);
