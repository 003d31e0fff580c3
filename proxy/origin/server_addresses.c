#include <netdb.h>
#include <stdio.h>

#include "proxy/base/log.h"
#include "proxy/base/memory.h"
#include "proxy/origin/server.h"

/* getaddrinfo does not tell a record's time to live. */
#define NAME_LIFETIME (10 * SECOND)
#define NAME_LIFETIME_AFTER_FAILURE SECOND

/* Its place, or `count`. */
static size_t find(const server_addresses_t *addresses, const server_address_t *address)
{
    size_t i = 0;
    while (i < addresses->count && (addresses->items[i].size != address->size ||
                                    memcmp(&addresses->items[i].any, &address->any, address->size) != 0))
        i++;
    return i;
}

static bool contains(const server_addresses_t *addresses, const server_address_t *address)
{
    return find(addresses, address) < addresses->count;
}

static void move_to_front(server_addresses_t *addresses, const server_address_t *address)
{
    size_t index = find(addresses, address);
    if (index == addresses->count)
        return;
    memmove(addresses->items + 1, addresses->items, index * sizeof *address);
    addresses->items[0] = *address;
}

/* Returns what getaddrinfo does. */
static int look_up(const conf_server_t *conf, int flags, server_addresses_t *addresses)
{
    char port[sizeof "65535"];
    snprintf(port, sizeof port, "%u", conf->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = flags | AI_NUMERICSERV}, *answers;
    int error = getaddrinfo(conf->host, port, &hints, &answers);
    if (error)
        return error;
    addresses->count = 0;
    for (struct addrinfo *answer = answers; answer && addresses->count < SERVER_MAX_ADDRESSES;
         answer = answer->ai_next) {
        server_address_t address = {.size = MIN(answer->ai_addrlen, sizeof address.local)};
        memcpy(&address.local, answer->ai_addr, address.size);
        if (!contains(addresses, &address))
            addresses->items[addresses->count++] = address;
    }
    freeaddrinfo(answers);
    return 0;
}

static void replace_addresses(server_t *server, server_addresses_t *found)
{
    pthread_mutex_lock(&server->lock);
    bool has_moved = false;
    for (size_t i = 0; i < server->addresses.count; i++)
        has_moved |= !contains(found, &server->addresses.items[i]);
    if (server->addresses.count)
        move_to_front(found, &server->addresses.items[0]);
    server->addresses = *found;
    pthread_mutex_unlock(&server->lock);
    if (has_moved) {
        server->moves++;
        server->next_trial = 0;
        log_debug("origin %s: %s has new addresses", server->origin->name, server->conf->text);
    }
}

void server_resolve(server_t *server, nanos_t now)
{
    server_addresses_t found;
    int error = look_up(server->conf, 0, &found);
    if (error) {
        char cause[128];
        snprintf(cause, sizeof cause, "cannot resolve the name: %s", gai_strerror(error));
        server_log_failure(server, cause, now);
    } else {
        replace_addresses(server, &found);
    }
    server->resolved_at = now;
    server->resolve_due = now + (error ? NAME_LIFETIME_AFTER_FAILURE : NAME_LIFETIME);
}

void server_resolve_soon(server_t *server)
{
    if (server->has_name)
        server->resolve_due = server->resolved_at + NAME_LIFETIME_AFTER_FAILURE;
}

static void set_unix_address(server_t *server)
{
    server_address_t *address = &server->addresses.items[server->addresses.count++];
    address->size = sizeof address->local;
    address->local.sun_family = AF_UNIX;
    snprintf(address->local.sun_path, sizeof address->local.sun_path, "%s", server->conf->path);
}

void server_find_addresses(server_t *server, server_t *previous, nanos_t now)
{
    server->resolve_due = NEVER;
    if (server->conf->scheme == CONF_SCHEME_UNIX) {
        set_unix_address(server);
        return;
    }
    server->has_name = look_up(server->conf, AI_NUMERICHOST, &server->addresses) != 0;
    if (!server->has_name)
        return;
    if (previous) {
        /* A reload need not wait for the resolver, but is a good reason to ask it. */
        server_copy_addresses(previous, &server->addresses);
        server->resolve_due = server->resolved_at = now;
    } else {
        server_resolve(server, now);
    }
}

void server_copy_addresses(server_t *server, server_addresses_t *addresses)
{
    pthread_mutex_lock(&server->lock);
    addresses->count = server->addresses.count;
    memcpy(addresses->items, server->addresses.items, addresses->count * sizeof *addresses->items);
    pthread_mutex_unlock(&server->lock);
}

bool server_has_address(server_t *server, const server_address_t *address)
{
    pthread_mutex_lock(&server->lock);
    bool has = contains(&server->addresses, address);
    pthread_mutex_unlock(&server->lock);
    return has;
}

void server_prefer_address(server_t *server, const server_address_t *address)
{
    pthread_mutex_lock(&server->lock);
    move_to_front(&server->addresses, address);
    pthread_mutex_unlock(&server->lock);
}
