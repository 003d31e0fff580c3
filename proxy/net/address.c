#include "proxy/net/address.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

enum { MAPPED_V4_OFFSET = 12 };

void address_format_host(const struct sockaddr *address, char text[static INET6_ADDRSTRLEN])
{
    if (address->sa_family == AF_INET) {
        inet_ntop(AF_INET, &((const struct sockaddr_in *)address)->sin_addr, text, INET6_ADDRSTRLEN);
        return;
    }
    const struct in6_addr *host = &((const struct sockaddr_in6 *)address)->sin6_addr;
    if (IN6_IS_ADDR_V4MAPPED(host))
        inet_ntop(AF_INET, host->s6_addr + MAPPED_V4_OFFSET, text, INET6_ADDRSTRLEN);
    else
        inet_ntop(AF_INET6, host, text, INET6_ADDRSTRLEN);
}

void address_format(const struct sockaddr *address, char text[static ADDRESS_TEXT_SIZE])
{
    char host[INET6_ADDRSTRLEN];
    address_format_host(address, host);
    unsigned port = ntohs(address->sa_family == AF_INET ? ((const struct sockaddr_in *)address)->sin_port
                                                        : ((const struct sockaddr_in6 *)address)->sin6_port);
    snprintf(text, ADDRESS_TEXT_SIZE, strchr(host, ':') ? "[%s]:%u" : "%s:%u", host, port);
}
