/* The header in which a load balancer names the client behind it: HAProxy's PROXY protocol, versions 1 and 2. */
#pragma once

#include "proxy/net/address.h"
#include "store/base/slice.h"

typedef enum { PROXY_HEADER_READ, PROXY_HEADER_INCOMPLETE, PROXY_HEADER_MALFORMED } proxy_header_result_t;

/* Takes the header off `input` and writes the client's address to `client`. A header that names no client, such as a
 * health check's, leaves `client` as it is. */
proxy_header_result_t proxy_header_take(slice_t *input, address_t *client);
