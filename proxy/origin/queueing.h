/* Whether a call may go to its origin now.
 *
 *     a server is up ----> a place is free, or comes within `queue_timeout` ---------> admitted
 *          ^          '--> otherwise -------------------------------------------------> ORIGIN_BUSY
 *          | it was answered
 *          '-----------------------------------.
 *     all are down ------> a trial has just begun: wait for it -- it was not ---------> ORIGIN_DOWN
 *                     |--> a trial is due, and a place is free: this call is it ------> admitted
 *                     '--> otherwise -------------------------------------------------> ORIGIN_DOWN
 *
 * The queue is one for all workers, in the order of arrival. A trial is an ordinary request, since crema knows no other
 * that is safe to send. Requests wait a moment for it so that none is refused by an origin that has come back.
 *
 * A server that is down only by timeouts may be well, but for a few slow URLs. So it counts as up for a client's
 * request while few wait for the origin, or if all that timed out were one other client's.
 *
 * A response that may never end moves from its place to the origin's streams, so that pages are not starved. */
#pragma once

#include "proxy/origin/bulkhead.h"

/* A call's part. All but the ticket is its worker's alone. */
typedef struct {
    bulkhead_t *bulkhead; /* NULL for a health check, which is always admitted */
    bulkhead_ticket_t ticket;
    quota_hold_t stream;
    nanos_t queue_deadline, trial_deadline; /* 0 until it has queued, and until it has met a trial */
    bool has_place, is_trial;
} queueing_t;

typedef enum { QUEUEING_GRANTED, QUEUEING_PENDING, QUEUEING_BUSY, QUEUEING_DOWN } queueing_result_t;

void queueing_init(origin_call_t *call);
/* May be asked any number of times. While it is pending, the call's timer is set and its step will run again. The
 * timer also runs while a trial connects. */
queueing_result_t queueing_ask(origin_call_t *call);
/* The request is about to be written to a connection. */
void queueing_on_send(origin_call_t *call);
/* Returns false if the response is a stream for which there is no room. */
bool queueing_on_head(origin_call_t *call, const response_head_t *head);
void queueing_end(origin_call_t *call);
