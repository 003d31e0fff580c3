/* IP addresses as text. */
#pragma once

#include <netinet/in.h>

enum { ADDRESS_TEXT_SIZE = INET6_ADDRSTRLEN + sizeof "[]:65535" };

typedef union {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
} address_t;

/* `192.0.2.1` or `2001:db8::1`. An IPv4 address that an IPv6 socket reports is written as IPv4. */
void address_format_host(const struct sockaddr *address, char text[static INET6_ADDRSTRLEN]);
/* `192.0.2.1:80` or `[2001:db8::1]:80`. */
void address_format(const struct sockaddr *address, char text[static ADDRESS_TEXT_SIZE]);
