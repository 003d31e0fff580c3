/* The origins of one configuration, and the calls that workers make to them.
 *
 * An `origins_t` is shared by all threads: it knows each server's addresses, health and load. Each worker reaches it
 * through an `origin_client_t` of its own, which holds that worker's connections. */
#pragma once

#include "conf/conf.h"
#include "proxy/http/upload.h"

typedef struct origins origins_t;
typedef struct origin_client origin_client_t;
typedef struct origin_call origin_call_t;
typedef struct origin_monitor origin_monitor_t;

/* By default, connections to origins take at most one in this many of the process's descriptors. */
enum { ORIGINS_DESCRIPTOR_SHARE = 3 };
/* How long a request may wait to see whether an origin that is down has come back. */
#define ORIGIN_TRIAL_WAIT (250 * MILLISECOND)

/* Loads the certificates and resolves the names, so it may block. A name that does not resolve is logged and
 * tried again later. `previous`, or NULL, hands on what is known of the servers that stay. `conf` must outlive it. */
origins_t *origins_create(const conf_t *conf, origins_t *previous, conf_error_t *error);
origins_t *origins_retain(origins_t *origins);
/* The last reference frees them. Takes NULL. */
void origins_release(origins_t *origins);
/* Whether a name has aged, or failed, and is due to be resolved again. Cheap. */
bool origins_need_resolving(origins_t *origins, nanos_t now);
/* Resolves those names. It blocks, so it runs on a pool thread, one call at a time. */
void origins_resolve(origins_t *origins, nanos_t now);

typedef struct {
    const char *origin, *server;
    bool healthy;
    uint64_t in_flight, requests, failures, connections_opened;
} origin_server_report_t;

/* Reports each server in the configuration's order. Any thread may call it. */
void origins_report(origins_t *origins, void (*visit)(const origin_server_report_t *report, void *context),
                    void *context);

typedef struct {
    const char *origin;
    uint64_t max_requests, in_flight, queued, waiting, streams, refused_busy, refused_down;
} origin_load_report_t;

/* Of the origin at that index in the configuration. Any thread may call it. */
origin_load_report_t origins_report_load(const origins_t *origins, size_t index);

/* Runs the active health checks on `loop`, whose thread also stops them. */
origin_monitor_t *origin_monitor_start(origins_t *origins, loop_t *loop);
void origin_monitor_stop(origin_monitor_t *monitor);

/* The first one puts the limits of these origins in force. */
origin_client_t *origin_client_create(origins_t *origins, loop_t *loop);
/* Closes its connections. Every call must have ended. Never called from inside a call's callback. */
void origin_client_destroy(origin_client_t *client);
/* Closes its idle HTTP/1 connections, for the sake of their descriptors. Returns whether there were any. */
bool origin_client_close_idle(origin_client_t *client);

typedef enum {
    ORIGIN_UNREACHABLE, /* no server could be connected to */
    ORIGIN_TIMED_OUT,
    ORIGIN_BAD_CERTIFICATE,
    ORIGIN_MALFORMED, /* the response broke the protocol or a limit */
    ORIGIN_CUT,       /* the connection or the stream ended before the response did */
    /* crema itself refused the request. */
    ORIGIN_BUSY,      /* it got no place among the origin's `max_requests` */
    ORIGIN_DOWN,      /* all of the origin's servers are known to be down */
    ORIGIN_NO_MEMORY, /* `limits.transit_memory` is used up */
} origin_failure_t;

static inline bool origin_failure_is_refusal(origin_failure_t failure)
{
    return failure == ORIGIN_BUSY || failure == ORIGIN_DOWN || failure == ORIGIN_NO_MEMORY;
}

/* Whether all of the origin's servers are known to be down. */
bool origin_is_down(const origin_client_t *client, const conf_origin_t *origin);
/* Whether that is sure enough to refuse this client, which is among the origin's waiters (queueing.h). */
bool origin_is_down_for(const origin_client_t *client, const conf_origin_t *origin, uint64_t client_id);

/* What is passed to these lasts only for the call. After `on_end` or `on_failure` the call is gone. The others may
 * pause or cancel it. A head has lost its hop-by-hop fields and Content-Length, though a 101 keeps Upgrade. */
typedef struct {
    /* A 1xx other than 100 and 101. */
    void (*on_interim)(void *context, const response_head_t *head);
    /* `length` is what Content-Length said (even for HEAD or 304, which have no body), or LENGTH_UNKNOWN. */
    void (*on_head)(void *context, const response_head_t *head, uint64_t length);
    /* `on_end` follows the last byte of a known length before the loop does anything else, even if paused. */
    void (*on_data)(void *context, slice_t bytes);
    void (*on_end)(void *context, const fields_t *trailers);
    void (*on_failure)(void *context, origin_failure_t failure);
} origin_callbacks_t;

/* All that this points to outlives the call. */
typedef struct {
    const conf_origin_t *origin;
    const request_head_t *head; /* with no hop-by-hop fields; sent as it is, and framed anew */
    upload_t *upload;           /* NULL when there is no body, not even an empty one */
    uint64_t client_id;         /* tells whose request it is, or 0 */
    bool accepts_trailers;      /* sends `TE: trailers` */
    bool is_background;         /* no client waits for it */
    bool was_answered_before;   /* it renews a stored response, so a timeout is not put down to its URL */
    /* The protocol to switch to, or empty. Such a request has an upload, and goes over HTTP/1.1. After a 101 the upload
     * and the response's body are the two directions of the tunnel, and each may end before the other: `on_data` with
     * no bytes says that the origin's has, and `on_end` that both have. */
    slice_t upgrade;
    const conf_route_timeouts_t *timeouts; /* the route's, or NULL */
} origin_request_t;

/* The origin's timeouts, less those that the route's replace. `own` may be NULL. */
conf_origin_timeouts_t origin_timeouts(const conf_origin_t *origin, const conf_route_timeouts_t *own);

/* No callback runs before this has returned. */
origin_call_t *origin_call_start(origin_client_t *client, const origin_request_t *request,
                                 const origin_callbacks_t *callbacks, void *context);
/* A paused call holds the origin back and does not time out. What was already in flight may still be delivered: one
 * read on HTTP/1, one stream window on HTTP/2. Never calls back. */
void origin_call_pause(origin_call_t *call, bool paused);
/* Has the call go on with what `upload_move` has made of its upload. */
void origin_call_move_upload(origin_call_t *call, upload_t *upload);
/* Whether it waits for a place, or for its origin to come back. */
bool origin_call_is_queued(const origin_call_t *call);
/* Whether the origin may have had the request. It may also be asked inside `on_failure`. */
bool origin_call_was_sent(const origin_call_t *call);
/* Ends the call with no further callback. */
void origin_call_cancel(origin_call_t *call);
