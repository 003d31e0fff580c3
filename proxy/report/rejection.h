/* Every reason for which crema turns a client's connection or request away. The one table drives the counters, the JSON
 * and the metrics. What goes wrong on the way to an origin is a miss reason instead. */
#pragma once

/* X(id, label, the status of crema's own response that has this reason, or 0 if the client gets no response) */
#define REJECTIONS(X)                                                                        \
    X(CONNECTION_LIMIT, "connection-limit", 0)     /* every place had a request under way */ \
    X(DESCRIPTORS, "descriptors", 0)               /* the same, with no descriptor left */   \
    X(IDLE_EVICTED, "idle-evicted", 0)             /* gave way to a new connection */        \
    X(CLIENT_CONNECTIONS, "client-connections", 0) /* its address had too many */            \
    X(PROXY_HEADER, "proxy-header", 0)                                                       \
    X(TLS_HANDSHAKE, "tls-handshake", 0)                                                     \
    X(HEAD_TIMEOUT, "head-timeout", 0) /* where no 408 can be sent */                        \
    X(STALLED, "stalled", 0)           /* after its response had begun */                    \
    X(BODY_CUT, "body-cut", 0)         /* a bad body, after its response had begun */        \
    X(HTTP2_PROTOCOL, "http2-protocol", 0)                                                   \
    X(HTTP2_STREAMS, "http2-streams", 0)                                                     \
    X(HTTP2_RESETS, "http2-resets", 0)                                                       \
    X(HTTP2_FLOOD, "http2-flood", 0) /* of CONTINUATION, PING or SETTINGS frames */          \
    X(BAD_REQUEST, "bad-request", 400)                                                       \
    X(FORBIDDEN, "forbidden", 403)                                                           \
    X(NO_ROUTE, "no-route", 404)                                                             \
    X(METHOD, "method", 405)                                                                 \
    X(REQUEST_TIMEOUT, "request-timeout", 408)                                               \
    X(BODY_TOO_LARGE, "body-too-large", 413)                                                 \
    X(TARGET_TOO_LONG, "target-too-long", 414)                                               \
    X(EXPECTATION, "expectation", 417)                                                       \
    X(RATE_LIMIT, "rate-limit", 429)                                                         \
    X(HEAD_TOO_LARGE, "head-too-large", 431)                                                 \
    X(CONNECT, "connect", 501)                                                               \
    X(REQUEST_BUFFERS, "request-buffers", 503)                                               \
    X(LOOP, "loop", 508)

typedef enum {
#define X(id, label, status) REJECTION_##id,
    REJECTIONS(X)
#undef X
        REJECTION_COUNT
} rejection_t;

const char *rejection_label(rejection_t rejection);
/* The reason for a response that crema made itself, or REJECTION_COUNT if that status turns nothing away. */
rejection_t rejection_of_status(unsigned status);
