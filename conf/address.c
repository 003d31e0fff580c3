#include "conf/address.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#include "conf/words.h"

enum { IPV6_BITS = 128, IPV4_BITS = 32, MAPPED_PREFIX_SIZE = 12 };

static const uint8_t mapped_prefix[MAPPED_PREFIX_SIZE] = {[10] = 0xFF, [11] = 0xFF};

static void map_ipv4(const struct in_addr *ipv4, uint8_t bytes[CONF_IPV6_SIZE])
{
    memcpy(bytes, mapped_prefix, sizeof(mapped_prefix));
    memcpy(bytes + sizeof(mapped_prefix), ipv4, sizeof(*ipv4));
}

static bool as_ipv6(const struct sockaddr *address, uint8_t bytes[CONF_IPV6_SIZE])
{
    if (address->sa_family == AF_INET)
        map_ipv4(&((const struct sockaddr_in *)address)->sin_addr, bytes);
    else if (address->sa_family == AF_INET6)
        memcpy(bytes, &((const struct sockaddr_in6 *)address)->sin6_addr, CONF_IPV6_SIZE);
    else
        return false;
    return true;
}

/* Reads an address of either family from the first `size` bytes. Returns how many bits it has, or 0. */
static unsigned parse_ip(const char *text, size_t size, uint8_t bytes[CONF_IPV6_SIZE])
{
    char copy[INET6_ADDRSTRLEN];
    struct in_addr ipv4;
    if (size >= 2 && text[0] == '[' && text[size - 1] == ']') {
        text++;
        size -= 2;
    }
    if (size >= sizeof(copy))
        return 0;
    snprintf(copy, sizeof(copy), "%.*s", (int)size, text);
    if (inet_pton(AF_INET, copy, &ipv4) != 1)
        return inet_pton(AF_INET6, copy, bytes) == 1 ? IPV6_BITS : 0;
    map_ipv4(&ipv4, bytes);
    return IPV4_BITS;
}

static void fill_address(conf_address_t *address, const uint8_t bytes[CONF_IPV6_SIZE], uint16_t port)
{
    char host[INET6_ADDRSTRLEN];
    *address = (conf_address_t){.port = port};
    if (memcmp(bytes, mapped_prefix, sizeof(mapped_prefix)) == 0) {
        struct sockaddr_in ipv4 = {.sin_family = AF_INET, .sin_port = htons(port)};
        memcpy(&ipv4.sin_addr, bytes + sizeof(mapped_prefix), sizeof(ipv4.sin_addr));
        memcpy(&address->socket, &ipv4, address->size = sizeof(ipv4));
        inet_ntop(AF_INET, &ipv4.sin_addr, host, sizeof(host));
        snprintf(address->text, sizeof(address->text), "%s:%u", host, port);
    } else {
        struct sockaddr_in6 ipv6 = {.sin6_family = AF_INET6, .sin6_port = htons(port)};
        memcpy(&ipv6.sin6_addr, bytes, CONF_IPV6_SIZE);
        memcpy(&address->socket, &ipv6, address->size = sizeof(ipv6));
        inet_ntop(AF_INET6, bytes, host, sizeof(host));
        snprintf(address->text, sizeof(address->text), "[%s]:%u", host, port);
    }
}

/* The IP address that stands for a listener's host, if that is not one already. */
static const char *host_alias(const char *text, const char *colon)
{
    if (!colon || strncasecmp(text, "localhost:", (size_t)(colon - text) + 1) == 0)
        return "127.0.0.1";
    return colon == text || (colon == text + 1 && *text == '*') ? "0.0.0.0" : NULL;
}

const char *conf_address_parse(const char *text, conf_address_t *address)
{
    uint8_t bytes[CONF_IPV6_SIZE];
    uint64_t port;
    const char *colon = strrchr(text, ':');
    if (strstr(text, "://"))
        return "is a URL; write only the address and the port, as in 127.0.0.1:8080";
    if (!conf_parse_number(colon ? colon + 1 : text, UINT16_MAX, &port))
        return "does not end in a port from 0 to 65535; write it as in 127.0.0.1:8080";
    if (strchr(text, ':') != colon && *text != '[')
        return "has several colons; put an IPv6 address in brackets, as in \"[::1]:8080\"";
    const char *alias = host_alias(text, colon);
    if (!parse_ip(alias ? alias : text, alias ? strlen(alias) : (size_t)(colon - text), bytes))
        return "does not start with an IP address; write it as in 127.0.0.1:8080, or \":8080\" for every interface";
    fill_address(address, bytes, (uint16_t)port);
    return NULL;
}

static bool is_within(const conf_address_t *address, const char *ipv4_range, const char *ipv6_range)
{
    conf_range_t ranges[2] = {0};
    conf_range_parse(ipv4_range, &ranges[0]);
    conf_range_parse(ipv6_range, &ranges[1]);
    return conf_ranges_contain(&(conf_ranges_t){ranges, 2}, (const struct sockaddr *)&address->socket);
}

bool conf_address_is_loopback(const conf_address_t *address)
{
    return is_within(address, "127.0.0.0/8", "::1");
}

bool conf_addresses_clash(const conf_address_t *a, const conf_address_t *b)
{
    if (a->port == 0 || a->port != b->port || a->socket.ss_family != b->socket.ss_family)
        return false;
    return strcmp(a->text, b->text) == 0 || is_within(a, "0.0.0.0", "::") || is_within(b, "0.0.0.0", "::");
}

const char *conf_range_parse(const char *text, conf_range_t *range)
{
    const char *slash = strchrnul(text, '/');
    unsigned width = parse_ip(text, (size_t)(slash - text), range->prefix);
    uint64_t bits = width;
    if (!width)
        return "is not an IP address or range; write it as in 127.0.0.1, 10.0.0.0/8 or 2001:db8::/32";
    if (*slash && !conf_parse_number(slash + 1, width, &bits))
        return "has a wrong prefix length; after the slash, write 0 to 32 for IPv4 or 0 to 128 for IPv6";
    range->bits = IPV6_BITS - width + (unsigned)bits;
    return NULL;
}

static bool is_ipv4_range(const conf_range_t *range)
{
    return range->bits >= IPV6_BITS - IPV4_BITS && memcmp(range->prefix, mapped_prefix, sizeof(mapped_prefix)) == 0;
}

const char *conf_range_format(const conf_range_t *range, char out[CONF_ADDRESS_TEXT_SIZE])
{
    char host[INET6_ADDRSTRLEN];
    bool is_ipv4 = is_ipv4_range(range);
    inet_ntop(is_ipv4 ? AF_INET : AF_INET6, range->prefix + (is_ipv4 ? MAPPED_PREFIX_SIZE : 0), host, sizeof(host));
    snprintf(out, CONF_ADDRESS_TEXT_SIZE, "%s/%u", host, range->bits - (is_ipv4 ? IPV6_BITS - IPV4_BITS : 0));
    return out;
}

static bool range_contains(const conf_range_t *range, const uint8_t bytes[CONF_IPV6_SIZE])
{
    unsigned whole = range->bits / 8, rest = range->bits % 8;
    return memcmp(range->prefix, bytes, whole) == 0 &&
           (rest == 0 || (range->prefix[whole] ^ bytes[whole]) >> (8 - rest) == 0);
}

bool conf_range_covers(const conf_range_t *wide, const conf_range_t *narrow)
{
    return wide->bits <= narrow->bits && is_ipv4_range(wide) == is_ipv4_range(narrow) &&
           range_contains(wide, narrow->prefix);
}

bool conf_ranges_contain(const conf_ranges_t *ranges, const struct sockaddr *address)
{
    uint8_t bytes[CONF_IPV6_SIZE];
    if (ranges->count == 0 || !as_ipv6(address, bytes))
        return false;
    /* A wide IPv6 range such as ::/0 contains the IPv4-mapped addresses, but must not match IPv4 clients. */
    unsigned fewest_bits = memcmp(bytes, mapped_prefix, sizeof(mapped_prefix)) == 0 ? IPV6_BITS - IPV4_BITS : 0;
    for (size_t i = 0; i < ranges->count; i++) {
        if (ranges->items[i].bits >= fewest_bits && range_contains(&ranges->items[i], bytes))
            return true;
    }
    return false;
}
