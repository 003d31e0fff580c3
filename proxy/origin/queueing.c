#include "proxy/origin/queueing.h"

#include "proxy/base/memory.h"
#include "proxy/base/text.h"
#include "proxy/origin/pool.h"

/* While no more than this wait for a silent origin, they wait for its answers. */
enum { FEW_WAITERS = 4 };

#define TRIAL_INTERVAL SECOND
/* A request that changes something cannot be answered for while the origin has it, so it waits out a hung server. It
 * is the trial only when nothing else has been for this long. */
#define UNSAFE_TRIAL_INTERVAL (10 * SECOND)

static nanos_t now(const origin_call_t *call)
{
    return loop_now(call->client->loop);
}

static const origin_state_t *origin_of(const origin_client_t *client, const conf_origin_t *conf)
{
    return origins_find(client->origins, client->pin ? pin_origin(client->pin) : conf);
}

/* That of the server which is nearest to being up. A pin may be older than the health checks that now run, so it goes
 * by its own connection. */
static outage_t outage_of(const origin_client_t *client, const conf_origin_t *conf)
{
    if (client->pin && pin_server(client->pin))
        return OUTAGE_NONE;
    const origin_state_t *origin = origin_of(client, conf);
    outage_t least = OUTAGE_FAILS_CHECKS;
    for (size_t i = 0; least != OUTAGE_NONE && i < origin->server_count; i++) {
        outage_t outage = server_outage(&origin->servers[i]);
        least = MIN(least, outage);
    }
    return least;
}

/* Timeouts may show no more than that one client has found some slow URLs. */
static bool doubts_silence(const origin_state_t *origin, uint64_t client_id)
{
    for (size_t i = 0; i < origin->server_count; i++) {
        const server_t *server = &origin->servers[i];
        uint64_t suspect = server->timed_out_client;
        if (server_outage(server) == OUTAGE_SILENT &&
            (origin->bulkhead->waiters.used <= FEW_WAITERS || (suspect && suspect != client_id)))
            return true;
    }
    return false;
}

static outage_t outage_for(const origin_client_t *client, const conf_origin_t *conf, uint64_t client_id)
{
    outage_t outage = outage_of(client, conf);
    return outage && doubts_silence(origin_of(client, conf), client_id) ? OUTAGE_NONE : outage;
}

void queueing_init(origin_call_t *call)
{
    origin_client_t *client = call->client;
    call->queueing = (queueing_t){
        .bulkhead = client->is_monitor ? NULL : origin_of(client, call->request.origin)->bulkhead,
        .ticket = {.loop = client->loop, .on_turn = &call->step},
        .has_place = client->is_monitor,
    };
}

static queueing_result_t wait_until(origin_call_t *call, nanos_t deadline, queueing_result_t afterwards)
{
    if (now(call) >= deadline)
        return afterwards;
    timer_set(call->client->loop, &call->timer, deadline - now(call));
    return QUEUEING_PENDING;
}

static queueing_result_t ask_for_place(origin_call_t *call)
{
    queueing_t *queueing = &call->queueing;
    queueing->has_place = bulkhead_enter(queueing->bulkhead, &queueing->ticket);
    if (queueing->has_place)
        return QUEUEING_GRANTED;
    if (!queueing->queue_deadline)
        queueing->queue_deadline = now(call) + MIN(call->request.origin->queue_timeout, NEVER - now(call));
    return wait_until(call, queueing->queue_deadline, QUEUEING_BUSY);
}

static bool start_trial(origin_call_t *call, outage_t outage)
{
    const origin_request_t *request = &call->request;
    bulkhead_t *bulkhead = call->queueing.bulkhead;
    const bulkhead_ticket_t *ticket = &call->queueing.ticket;
    if (outage == OUTAGE_FAILS_CHECKS)
        return request->is_background &&
               bulkhead_start_trial(bulkhead, ticket, now(call), TRIAL_INTERVAL, TRIAL_INTERVAL);
    if (outage == OUTAGE_UNREACHABLE || (method_is_safe(request->head->method) && !request->upload))
        return bulkhead_start_trial(bulkhead, ticket, now(call), TRIAL_INTERVAL, 0);
    return !request->origin->health.path &&
           now(call) - origin_of(call->client, request->origin)->servers[0].down_since >= UNSAFE_TRIAL_INTERVAL &&
           bulkhead_start_trial(bulkhead, ticket, now(call), UNSAFE_TRIAL_INTERVAL, UNSAFE_TRIAL_INTERVAL);
}

static queueing_result_t ask_while_down(origin_call_t *call, outage_t outage)
{
    queueing_t *queueing = &call->queueing;
    if (!queueing->trial_deadline && start_trial(call, outage)) {
        queueing->trial_deadline = now(call) + ORIGIN_TRIAL_WAIT;
        queueing->is_trial = queueing->has_place = bulkhead_enter(queueing->bulkhead, &queueing->ticket);
        return queueing->has_place ? QUEUEING_GRANTED : QUEUEING_DOWN;
    }
    if (outage == OUTAGE_FAILS_CHECKS)
        return QUEUEING_DOWN;
    if (!queueing->trial_deadline) {
        nanos_t started_at = bulkhead_await_trial(queueing->bulkhead, &queueing->ticket);
        queueing->trial_deadline = started_at == NEVER ? now(call) : started_at + ORIGIN_TRIAL_WAIT;
    }
    if (bulkhead_awaits_trial(queueing->bulkhead, &queueing->ticket))
        return wait_until(call, queueing->trial_deadline, QUEUEING_DOWN);
    /* The trial may have succeeded since `outage` was read. */
    return outage_of(call->client, call->request.origin) ? QUEUEING_DOWN : ask_for_place(call);
}

queueing_result_t queueing_ask(origin_call_t *call)
{
    const queueing_t *queueing = &call->queueing;
    queueing_result_t result = QUEUEING_GRANTED;
    if (!queueing->has_place) {
        const origin_request_t *request = &call->request;
        /* One that has met a trial shares its fate, so that a crowd does not go on as it thins out. */
        outage_t outage = request->is_background || queueing->trial_deadline
                              ? outage_of(call->client, request->origin)
                              : outage_for(call->client, request->origin, request->client_id);
        result = outage ? ask_while_down(call, outage) : ask_for_place(call);
    }
    if (queueing->is_trial && !call->was_sent)
        timer_set(call->client->loop, &call->timer, queueing->trial_deadline - now(call));
    return result;
}

static void end_trial(queueing_t *queueing)
{
    queueing->is_trial = false;
    bulkhead_end_trial(queueing->bulkhead, &queueing->ticket);
}

void queueing_on_send(origin_call_t *call)
{
    if (call->queueing.is_trial && !outage_of(call->client, call->request.origin))
        end_trial(&call->queueing);
}

static bool is_stream(const response_head_t *head)
{
    return head->status == 101 || fields_say_grpc(&head->fields) ||
           text_starts_with(fields_value(&head->fields, FIELD_CONTENT_TYPE), SLICE("text/event-stream"));
}

bool queueing_on_head(origin_call_t *call, const response_head_t *head)
{
    queueing_t *queueing = &call->queueing;
    if (queueing->is_trial)
        end_trial(queueing);
    if (!queueing->bulkhead || !is_stream(head))
        return true;
    /* The origin has acted on an unsafe request, so its client must have the answer. That one keeps its place. */
    if (!quota_take(&queueing->bulkhead->streams, &queueing->stream))
        return !method_is_safe(call->request.head->method);
    bulkhead_leave(queueing->bulkhead, &queueing->ticket);
    return true;
}

void queueing_end(origin_call_t *call)
{
    queueing_t *queueing = &call->queueing;
    quota_release(&queueing->stream);
    if (queueing->bulkhead)
        bulkhead_leave(queueing->bulkhead, &queueing->ticket);
}

bool origin_is_down(const origin_client_t *client, const conf_origin_t *origin)
{
    return outage_of(client, origin) != OUTAGE_NONE;
}

bool origin_is_down_for(const origin_client_t *client, const conf_origin_t *origin, uint64_t client_id)
{
    return outage_for(client, origin, client_id) != OUTAGE_NONE;
}

bulkhead_t *origin_bulkhead(const origin_client_t *client, const conf_origin_t *origin)
{
    return origin_of(client, origin)->bulkhead;
}
