/* The header in which a load balancer names the client behind it: HAProxy's PROXY protocol, versions 1 and 2. */
#pragma once

#include "proxy/net/address.h"
#include "store/base/slice.h"

typedef enum { PROXY_HEADER_READ, PROXY_HEADER_INCOMPLETE, PROXY_HEADER_MALFORMED } proxy_header_result_t;

typedef enum { PROXY_TLS_UNSAID, PROXY_TLS_NO, PROXY_TLS_YES } proxy_tls_t;

typedef struct {
    address_t address;
    proxy_tls_t tls; /* whether the balancer ended the client's TLS, as version 2's SSL field says */
} proxy_client_t;

/* Takes the header off `input`, and writes what it says to `client`. What it does not say is left as it is: a health
 * check's header names no client. */
proxy_header_result_t proxy_header_take(slice_t *input, proxy_client_t *client);
