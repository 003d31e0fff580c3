#include "proxy/origin/pin.h"

#include "proxy/base/memory.h"
#include "proxy/http/connection_auth.h"
#include "proxy/origin/pool.h"
#include "proxy/origin/server_tls.h"

/* For one client's connection. Past this, the oldest goes. */
enum { MAX_PINS = 32 };

struct pin {
    list_t link; /* among its owner's, until that lets go of it */
    lease_t *lease;
    const conf_origin_t *origin;
    origin_client_t *client;
    list_t calls;
    task_t destroy;
    bool is_relayed;
    buffer_t user; /* a relayed pin's X-Forwarded-For, which keeps one user's handshake from spoiling another's */
};

typedef struct {
    attachment_t attachment;
    list_t pins;
    size_t count;
} owner_t;

static void destroy(task_t *task)
{
    pin_t *pin = container_of(task, pin_t, destroy);
    origin_client_destroy(pin->client);
    lease_release(&pin->lease);
    buffer_free(&pin->user);
    free(pin);
}

/* An unsafe request is seen through even if its client has left, so a call may outlast the owner. */
static void destroy_if_unused(pin_t *pin)
{
    if (!list_is_linked(&pin->link) && list_is_empty(&pin->calls))
        loop_defer(pin->client->loop, &pin->destroy);
}

static void let_go(owner_t *owner, pin_t *pin)
{
    list_remove(&pin->link);
    owner->count--;
    destroy_if_unused(pin);
}

static void end_owner(attachment_t *attachment)
{
    owner_t *owner = container_of(attachment, owner_t, attachment);
    list_for_each (link, &owner->pins)
        let_go(owner, container_of(link, pin_t, link));
    free(owner);
}

static owner_t *owner_of(remote_t *remote)
{
    if (!remote->attachment) {
        owner_t *owner = memory_zeroed(sizeof *owner);
        owner->attachment.end = end_owner;
        list_init(&owner->pins);
        remote->attachment = &owner->attachment;
    }
    return container_of(remote->attachment, owner_t, attachment);
}

static origin_call_t *first_call(const pin_t *pin)
{
    return list_is_empty(&pin->calls) ? NULL : container_of(pin->calls.next, origin_call_t, pin_link);
}

server_t *pin_server(const pin_t *pin)
{
    for (size_t i = 0; i < pin->client->origins->server_count; i++) {
        const pool_t *pool = &pin->client->pools[i];
        if (pool->idle_count || !list_is_empty(&pool->shared))
            return pool->server;
    }
    return NULL;
}

/* Whether it has a connection, or is making one, to a server that `origin` lists. */
static bool reaches(const pin_t *pin, const conf_origin_t *origin)
{
    const origin_call_t *call = first_call(pin);
    if (call && pin->origin == origin)
        return true;
    const server_t *server = call && call->server ? call->server : pin_server(pin);
    for (size_t i = 0; server && i < origin->servers.count; i++)
        if (strcmp(origin->servers.items[i].text, server->conf->text) == 0)
            return true;
    return false;
}

/* Whether a reload has left it the same origin. One that was removed and added again has another bulkhead. */
static bool is_current(const pin_t *pin, const origins_t *origins, const conf_origin_t *origin)
{
    const origin_state_t *then = origins_find(pin->client->origins, pin->origin), *now = origins_find(origins, origin);
    return then->bulkhead == now->bulkhead && server_tls_has_same_certificate(then, now) && reaches(pin, origin);
}

static pin_t *find(owner_t *owner, const origins_t *origins, const conf_origin_t *origin, bool is_relayed, slice_t user)
{
    pin_t *found = NULL;
    list_for_each (link, &owner->pins) {
        pin_t *pin = container_of(link, pin_t, link);
        if (strcmp(pin->origin->name, origin->name) != 0)
            continue;
        if (!is_current(pin, origins, origin))
            let_go(owner, pin);
        else if (pin->is_relayed == is_relayed && slice_equal(buffer_slice(&pin->user), user))
            found = pin;
    }
    return found;
}

static pin_t *create(owner_t *owner, exchange_t *exchange, origin_client_t *shared)
{
    pin_t *pin = memory_alloc(sizeof *pin);
    *pin = (pin_t){.lease = lease_retain(exchange->lease),
                   .origin = exchange->route->origin,
                   .client = origin_client_create(shared->origins, shared->loop),
                   .destroy.run = destroy};
    list_init(&pin->calls);
    pin->client->pin = pin;
    /* Logins rotate over the servers as other requests do. */
    size_t index = (size_t)(pin->origin - shared->origins->conf->origins.items);
    pin->client->next_server[index] = shared->next_server[index];
    shared->next_server[index] = (shared->next_server[index] + 1) % pin->origin->servers.count;
    list_append(&owner->pins, &pin->link);
    if (++owner->count > MAX_PINS)
        let_go(owner, container_of(owner->pins.next, pin_t, link));
    return pin;
}

origin_client_t *pin_find(exchange_t *exchange, origin_client_t *shared, bool is_relayed)
{
    bool logs_in = connection_auth_is_offered(&exchange->request);
    if (!logs_in && (is_relayed || !exchange->remote->attachment))
        return NULL;
    owner_t *owner = owner_of(exchange->remote);
    slice_t user = is_relayed ? fields_value(&exchange->request.fields, FIELD_X_FORWARDED_FOR) : SLICE("");
    pin_t *pin = find(owner, shared->origins, exchange->route->origin, is_relayed, user);
    if (!pin && logs_in) {
        pin = create(owner, exchange, shared);
        pin->is_relayed = is_relayed;
        buffer_append(&pin->user, user);
    }
    return pin ? pin->client : NULL;
}

void pin_add_call(pin_t *pin, origin_call_t *call)
{
    list_append(&pin->calls, &call->pin_link);
}

void pin_remove_call(pin_t *pin, origin_call_t *call)
{
    bool had_turn = pin_is_turn_of(pin, call);
    list_remove(&call->pin_link);
    if (had_turn && first_call(pin))
        loop_defer(pin->client->loop, &first_call(pin)->step);
    destroy_if_unused(pin);
}

bool pin_is_turn_of(const pin_t *pin, const origin_call_t *call)
{
    return first_call(pin) == call;
}

const conf_origin_t *pin_origin(const pin_t *pin)
{
    return pin->origin;
}

bool pin_is_relayed(const pin_t *pin)
{
    return pin->is_relayed;
}
