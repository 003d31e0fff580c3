/* What crema asks of any server that it reaches over TLS. OpenSSL checks the chain and the name in the handshake. */
#pragma once

#include <stdbool.h>

#include <openssl/types.h>

/* A context that trusts the PEM file `ca`, or with NULL the system's roots. NULL if it can read no certificate. */
SSL_CTX *tls_client_create_context(const char *ca);
/* Has the certificate checked for that name or IP address, and sends a name by SNI. */
bool tls_client_expect_name(SSL *tls, const char *host);
/* After a failed handshake: what was wrong with the certificate, or NULL if the fault lay elsewhere. */
const char *tls_client_certificate_fault(const SSL *tls);
