/* Bytes to and from Redis, over TCP or TLS. Every call blocks, for a limited real time. One that fails leaves the
 * reason in `error`, and the transport fit only for closing. */
#pragma once

#include <netdb.h>

#include <openssl/types.h>

#include "store/base/slice.h"

enum { TRANSPORT_ERROR_SIZE = 256 };

typedef struct {
    int socket;
    int interrupt; /* a descriptor that ends every wait once it is readable */
    SSL *tls;      /* or NULL */
    bool has_received;
    char error[TRANSPORT_ERROR_SIZE];
} transport_t;

/* Close it afterwards, even if this fails. */
bool transport_connect(transport_t *transport, const struct addrinfo *address, int interrupt);
/* Shakes hands, and checks that the certificate is for `host`. */
bool transport_start_tls(transport_t *transport, SSL_CTX *context, const char *host);
bool transport_write(transport_t *transport, slice_t bytes);
/* Returns how many bytes it has read, or 0 for a failure. */
size_t transport_read(transport_t *transport, char *bytes, size_t most);
void transport_close(transport_t *transport);
