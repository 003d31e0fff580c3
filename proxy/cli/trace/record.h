/* What a line says of its request, in whichever format, and the key and the size that follow from it. */
#pragma once

#include <stdint.h>

#include "proxy/base/buffer.h"

#define TRACE_FORMATS(X)                            \
    X(PAIRS, "\"KEY SIZE\" lines")                  \
    X(TIMED, "\"TIME KEY SIZE\" lines")             \
    X(TABLE, "a table with named columns")          \
    X(W3C, "a W3C log, as of CloudFront or IIS")    \
    X(COMMON, "a Common or Combined log")           \
    X(ENVOY, "Envoy's log")                         \
    X(S3, "S3's access log")                        \
    X(HAPROXY, "HAProxy's HTTP log")                \
    X(SQUID, "Squid's native log")                  \
    X(ALB, "an AWS load balancer's (ALB, ELB) log") \
    X(JSON, "a JSON log")

typedef enum {
#define X(id, name) FORMAT_##id,
    TRACE_FORMATS(X)
#undef X
        FORMAT_COUNT
} format_t;

typedef enum {
    TRACE_REQUEST,
    /* A line for anything but a GET that got a whole 200. Only those give the size of an object. */
    TRACE_SKIPPED,
    TRACE_UNREADABLE,
    /* The end of the file, or of what can be read of it. */
    TRACE_END
} trace_result_t;

typedef struct {
    uint64_t hash, size;
} trace_request_t;

/* A part that the format lacks has NULL for its data. Without a method or a status, it is a GET that got a 200. */
typedef struct {
    format_t format;
    slice_t method, target, query, host, status, size;
    /* For a format that names its fields, the names of the two that were chosen. */
    const char *target_name, *size_name;
    /* The target and the host are the key as they stand, with no host looked for in a URL. */
    bool is_verbatim;
    /* Either of these settles the line, and says why: it is no request, or one that cannot be replayed. */
    const char *skipped, *fault;
} record_t;

/* What is kept from one key to the next. A zeroed one is new; end with `buffer_free` of its scratch. */
typedef struct {
    buffer_t scratch;
    uint64_t first_host;
    uint64_t with_host, without_host;
    bool has_several_hosts;
} keys_t;

const char *format_name(format_t format);

/* Sets the method and the target from `GET /path HTTP/1.1`. */
void record_take_request_line(record_t *record, slice_t request_line);
/* Fills `request` for TRACE_REQUEST, and otherwise the record's `skipped` or `fault`. */
trace_result_t record_resolve(record_t *record, keys_t *keys, trace_request_t *request);
