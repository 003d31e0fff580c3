/* The certificate and key with which crema shows who it is, to clients or to an origin. */
#pragma once

#include "proxy/x509/files.h"

/* A zeroed one is empty. */
typedef struct {
    x509_list_t *chain; /* the key's own certificate first, and then each one's issuer */
    EVP_PKEY *key;
} x509_identity_t;

/* Reads the two files, and checks that TLS can use them. Leaves `identity` empty if it fails. */
bool x509_identity_read(x509_identity_t *identity, const conf_t *conf, const conf_certificate_t *pair,
                        conf_error_t *error);
/* A new key with a certificate that it signs itself, and that no client trusts. Empty if out of memory. */
x509_identity_t x509_identity_placeholder(void);
/* Another reference to the same certificates and key. */
x509_identity_t x509_identity_share(const x509_identity_t *identity);
void x509_identity_free(x509_identity_t *identity);

/* Has the context present it. Fails on a `context` of NULL. */
bool x509_identity_use(const x509_identity_t *identity, SSL_CTX *context);
