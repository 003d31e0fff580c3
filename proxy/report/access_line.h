/* An exchange as one line, for the access log and the feed. `whole` says that the response was sent to its end. */
#pragma once

#include "proxy/exchange/exchange.h"

enum { ACCESS_LINE_REDACTED_SIZE = 128 * 1024 };

/* In the configured format. */
void access_line_append(buffer_t *lines, const exchange_t *exchange, bool whole, nanos_t now);
/* In JSON, with the secrets in its URLs hidden, and long texts cut to keep it within ACCESS_LINE_REDACTED_SIZE. */
void access_line_append_redacted(buffer_t *lines, exchange_t *exchange, bool whole, nanos_t now);
/* The status and the cause that its line has. */
unsigned access_line_status(const exchange_t *exchange);
miss_cause_t access_line_cause(const exchange_t *exchange);
