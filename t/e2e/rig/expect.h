/* Assertions on messages. Each waits for as much of the message as it needs, and prints the message if it fails. */
#pragma once

#include "t/e2e/rig/pattern.h"
#include "t/e2e/rig/wire.h"

#define assert_status(response, status) expect_status(HERE, response, status)
/* The value of all lines with that name, joined by ", ". */
#define assert_header(message, name, value) expect_header(HERE, message, name, value)
#define assert_header_has(message, name, part) expect_header_has(HERE, message, name, part)
#define assert_no_header(message, name) expect_header(HERE, message, name, NULL)

/* It came whole, with this body. */
#define assert_body(message, text) expect_body(HERE, message, text)
#define assert_pattern(message, offset, size) expect_pattern(HERE, message, offset, size)
/* The client can tell that it did not come whole. */
#define assert_aborted(message) expect_aborted(HERE, message)

/* Cache-Status says that it came from the cache, or that it was forwarded. A body of NULL is not checked. */
#define assert_hit(response, body) expect_outcome(HERE, response, "crema; hit", body)
#define assert_miss(response, body) expect_outcome(HERE, response, "crema; fwd=", body)

#define assert_contains(text, part) expect_text(HERE, text, part, true)
#define assert_lacks(text, part) expect_text(HERE, text, part, false)
/* The peer closes a raw connection with nothing more to read. */
#define assert_closed(raw) expect_closed(HERE, raw)

void expect_status(place_t place, message_t *response, int status);
void expect_header(place_t place, message_t *message, const char *name, const char *value);
void expect_header_has(place_t place, message_t *message, const char *name, const char *part);
void expect_body(place_t place, message_t *message, const char *text);
void expect_pattern(place_t place, message_t *message, size_t offset, size_t size);
void expect_aborted(place_t place, message_t *message);
void expect_outcome(place_t place, message_t *response, const char *outcome, const char *body);
void expect_text(place_t place, const char *text, const char *part, bool present);
void expect_closed(place_t place, wire_t *raw);
