/* Addresses to listen on, and ranges of clients' addresses. Nothing here asks a resolver. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>

#include "conf/error.h"

enum { CONF_ADDRESS_TEXT_SIZE = 64, CONF_IPV6_SIZE = 16 };

typedef struct {
    struct sockaddr_storage socket; /* AF_INET or AF_INET6; bind the latter with IPV6_V6ONLY */
    socklen_t size;
    uint16_t port;                     /* in host order; 0 asks for any free port */
    char text[CONF_ADDRESS_TEXT_SIZE]; /* in one spelling: "127.0.0.1:8080", "[::]:8443" */
    conf_mark_t mark;
} conf_address_t;

/* An IPv4 range is held in its IPv4-mapped IPv6 form. */
typedef struct {
    uint8_t prefix[CONF_IPV6_SIZE];
    unsigned bits;
} conf_range_t;

typedef struct {
    const conf_range_t *items;
    size_t count;
} conf_ranges_t;

/* Reads "127.0.0.1:8080", "[::]:8443", ":8080" (0.0.0.0), "localhost:8080" or "8080" (both 127.0.0.1). Returns NULL, or
 * a static phrase that says what is wrong and how to fix it. */
const char *conf_address_parse(const char *text, conf_address_t *address);
bool conf_address_is_loopback(const conf_address_t *address);
/* Whether the two cannot both be bound. */
bool conf_addresses_clash(const conf_address_t *a, const conf_address_t *b);

/* Reads "10.0.0.0/8", "2001:db8::/32" or a lone address. Returns as conf_address_parse does. */
const char *conf_range_parse(const char *text, conf_range_t *range);
/* Writes the range as in "10.0.0.0/8", and returns `out`. */
const char *conf_range_format(const conf_range_t *range, char out[CONF_ADDRESS_TEXT_SIZE]);
/* Whether every address that `narrow` matches is matched by `wide`. */
bool conf_range_covers(const conf_range_t *wide, const conf_range_t *narrow);
/* An IPv4 address matches the same ranges whether or not it arrives mapped. Other families match nothing. */
bool conf_ranges_contain(const conf_ranges_t *ranges, const struct sockaddr *address);
