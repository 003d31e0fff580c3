/* A fingerprint is a sum of terms, so order does not matter. Each term is hashed with its key's name, so a value cannot
 * move to another key unnoticed, and a key that a later release adds changes nothing while it is absent. */
#include "conf/fingerprint.h"

#include <endian.h>
#include <string.h>
#include <xxhash.h>

static uint64_t with_text(uint64_t seed, const char *text)
{
    return XXH64(text, strlen(text), seed);
}

static uint64_t with_number(uint64_t seed, uint64_t number)
{
    uint64_t little_endian = htole64(number);
    return XXH64(&little_endian, sizeof(little_endian), seed);
}

static uint64_t text_term(const char *key, const char *text)
{
    return text ? with_text(with_text(0, key), text) : 0;
}

static uint64_t number_term(const char *key, uint64_t number)
{
    return with_number(with_text(0, key), number);
}

static uint64_t list_terms(const char *key, conf_strings_t list)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < list.count; i++)
        sum += text_term(key, list.items[i]);
    return sum;
}

uint64_t conf_origin_fingerprint(const conf_origin_t *origin)
{
    uint64_t sum = text_term("origin", origin->name);
    for (size_t i = 0; i < origin->servers.count; i++) {
        const conf_server_t *server = &origin->servers.items[i];
        uint64_t term = text_term("server", server->path ? server->path : server->host);
        sum += with_number(with_number(term, server->scheme), server->port);
    }
    return sum;
}

uint64_t conf_key_fingerprint(const conf_route_t *route)
{
    const conf_header_edits_t *edits = &route->request_headers;
    uint64_t sum = list_terms("key.ignore_query", route->key.ignore_query) +
                   list_terms("key.headers", route->key.headers) + list_terms("key.cookies", route->key.cookies) +
                   number_term("set_cookie", route->set_cookie) + text_term("origin_host", route->origin_host) +
                   list_terms("request_headers.remove", edits->remove);
    for (size_t i = 0; i < edits->set.count; i++)
        sum += with_text(text_term("request_headers.set", edits->set.items[i].name), edits->set.items[i].value);
    return sum;
}

uint64_t conf_route_fingerprint(const conf_route_t *route, uint64_t origin_fingerprint)
{
    return conf_key_fingerprint(route) + origin_fingerprint + text_term("host", route->host) +
           text_term("path", route->path) + number_term("cache", route->cache) +
           list_terms("bypass.cookies", route->bypass.cookies) + list_terms("bypass.headers", route->bypass.headers) +
           number_term("ttl.default", (uint64_t)route->ttl.fallback) +
           number_term("ttl.override", (uint64_t)route->ttl.override);
}
